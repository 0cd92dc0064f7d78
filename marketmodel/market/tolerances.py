"""Every tolerance, with its reason. Each is a share of what it is compared with, such as `Market.scale`.

They form a ladder, and code relies on its order: a tie is broken by more than rounding can undo, and by less than
any solver can see.
"""

TINY = 1e-300  # stands in for a zero divisor
EPSILON = 1e-15  # a few times the spacing of floats at 1, so nothing closer can be told apart
LAST_DIGITS = 1e-13  # what a few operations on floats lose, so prices this close are one price
ROUNDING = 1e-12  # what a long sum loses, so MW or money below it are none
TIE_BREAK = 1e-10  # the least change in a price that wins or loses a tie
NEGLIGIBLE = 1e-9  # too small to change any figure that is shown, and safely above a tie break
SOLVER_NOISE = 1e-7  # how far an LP solver may miss a bound
SLIVER = 1e-6  # the least amount that survives a solver, or a number typed with seven digits
CLEARANCE = 1e-5  # how far an interior-point solver stays from a bound
AGREEMENT = 1e-4  # two figures from different routes that are this close are the same figure
COARSE = 1e-3  # the narrowest part of a range that a first grid tells apart

# Chances at which an endless tail of demand is cut.
NEVER = 1e-12  # in judging, since rare shortages can hold all the market power
RARE = 1e-9  # in a direct algorithm, where the level must also stay moderate
SELDOM = 1e-4  # in a solver's grid, which would be wasted further out

LEAST_STAKE = 0.01  # of the total payment: regret is measured against this where a firm's profit is less
SEARCH_ACCURACY = 2e-4  # of `game.tolerance`: how close a search's upper bound must come to what it has found
