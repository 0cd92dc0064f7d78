"""One contract for all solvers, one adapter a solver, and reformulations of complementarity."""
