"""Outcome and regret where strategic firms bid in steps, perhaps at random."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from marketmodel.auction.account import Account, Deviation, Progress
from marketmodel.auction.book import Book, Rationing, scan
from marketmodel.auction.outcome import Outcome, shortfall, spread
from marketmodel.auction.regret import curve_account
from marketmodel.auction.step_bids import Lots, StepBids, StepRules
from marketmodel.auction.step_by_level import by_level_account
from marketmodel.auction.step_legality import as_step_bids
from marketmodel.auction.step_outcome import Takers, prices_paid, surplus_at_margin
from marketmodel.auction.step_regret import best_bids, best_curve, best_with_withholding
from marketmodel.auction.strategies import Player, Strategy, curve_of, require_legal
from marketmodel.market import Array, Curve, InputError, Market
from marketmodel.market.errors import listing, located

_LINES = 1_500
_MATERIAL = 0.01  # of a firm's profit


def step_account(
    market: Market,
    strategies: Sequence[Strategy],
    players: Sequence[Player],
    progress: Progress,
    *,
    may_split: bool = True,
) -> Account:
    """`may_split` says whether the game has `steps`, so that a note can point to it."""
    rules = next(player.rules for player in players if player.rules)
    if market.game.pricing == "vickrey":
        account = _vickrey(market, strategies, players, rules, progress)
    elif market.game.bids == "short-lived":
        account = by_level_account(
            market, strategies, partial(_long_lived, players=players, rules=rules), progress
        )
    else:
        account = _long_lived(market, strategies, players, rules)[0]
    profit, gains = account.payment - account.cost, account.firm_details.get("splitting_gain", ())
    tempted = [
        f"{market.firms[firm].name} ({gain:,.4g} per hour)"
        for firm, gain in enumerate(gains)
        if gain > _MATERIAL * max(profit[firm], 0.01 * account.turnover)
    ]
    note = (
        f"Splitting a bid into more steps would pay for {listing(tempted)}. Raise game.steps to allow that."
    )
    return replace(account, notes=[*account.notes, *([note] if tempted and may_split else [])])


def step_outcome(market: Market, strategies: Sequence[Strategy], players: Sequence[Player]) -> Account:
    """The outcome of long-lived bids, without the search for the strategic firms' deviations."""
    rules = next(player.rules for player in players if player.rules)
    return _long_lived(market, strategies, players, rules, search=False)[0]


def _vickrey(
    market: Market,
    strategies: Sequence[Strategy],
    players: Sequence[Player],
    rules: StepRules,
    progress: Progress,
) -> Account:
    """Any curve at all is allowed as a deviation, so splitting can add nothing to regret."""
    curves = list(strategies)
    for firm, strategy in enumerate(strategies):
        if isinstance(strategy, StepBids):
            if not strategy.is_pure:
                raise InputError(
                    f"the strategy of {market.firms[firm].name!r}: Vickrey pricing settles pure bids only"
                )
            tops = [market.costs[firm].capacity] if strategy.quantity is None else strategy.quantity
            curves[firm] = Curve.stairs(tops, strategy.quantile([0.5])[:, 0])
    if market.on_network:
        from marketmodel.auction.network.account import network_account

        account = network_account(market, curves, players, progress)
    else:
        account = curve_account(market, curves, players, progress)
    gains = {
        player.firms[0]: deviation.gain for player, deviation in zip(players, account.deviations, strict=True)
    }
    if rules.max_markup is None:
        return replace(account, firm_details={"splitting_gain": [gains[firm] for firm in range(len(curves))]})
    bases = [
        min(firm.units[0].capacity, curve_of(own).capacity)
        for firm, own in zip(market.firms, curves, strict=True)
    ]
    return replace(account, firm_details={"available_base": bases})


def open_book(
    market: Market,
    lots: dict[int, Lots],
    bids: dict[int, StepBids],
    fringe: Curve,
    rules: StepRules,
    lines: int,
) -> tuple[Book, Array]:
    """The book on a grid that resolves every bid, and which of its prices may be bid."""
    turns = [fringe.price[: len(fringe.price) * (fringe.capacity > 0)], *(own.atoms for own in bids.values())]
    price, legal = scan(
        market, rules, lots, turns, np.concatenate([own.price for own in bids.values()]), lines
    )
    return Book(rationing(market, fringe, price), lots, bids), legal


def rationing(market: Market, fringe: Curve, price: Array) -> Rationing:
    if not market.on_network:
        return Rationing(market, fringe, price)
    from marketmodel.auction.network.two_nodes import TwoNodes

    return TwoNodes(market, price)


def _long_lived(
    market: Market,
    strategies: Sequence[Strategy],
    players: Sequence[Player],
    rules: StepRules,
    *,
    search: bool = True,
) -> tuple[Account, tuple[Array, Array]]:
    lots, bids, offers = {}, {}, {}
    for player in players:
        firm = player.firms[0]
        with located(f"the strategy of {market.firms[firm].name!r}"):
            if player.price_taker:
                require_legal(market, firm, strategies[firm])
                offers[firm] = (
                    curve_of(strategies[firm])
                    .first(market.costs[firm].capacity)
                    .within(market.floor, market.cap)
                )
            else:
                lots[firm], bids[firm] = as_step_bids(market, firm, rules, strategies[firm])
    fringe = Curve.total(list(offers.values()))
    # Where demand is inelastic and all bids are pure, payoffs are straight between the marked prices.
    straight = not market.demand.slope and not offers and all(own.is_pure for own in bids.values())
    book, legal = open_book(market, lots, bids, fringe, rules, 60 if straight or rules.max_markup else _LINES)
    totals, splitting = np.zeros((len(strategies), 4)), np.zeros(len(strategies))
    deviations: dict[int, Deviation] = {}
    twins: dict[bytes, int] = {}
    for firm in bids:
        parts = (
            bids[firm].price,
            bids[firm].cdf,
            lots[firm].edges,
            market.costs[firm].price,
            market.costs[firm].quantity,
        )
        twin = (
            firm if market.on_network else twins.setdefault(b"|".join(part.tobytes() for part in parts), firm)
        )
        if twin == firm:
            totals[firm], deviations[firm], splitting[firm] = _strategic(
                book, firm, rules, legal if search else None
            )
        totals[firm], deviations[firm], splitting[firm] = totals[twin], deviations[twin], splitting[twin]
    takers = Takers(book, offers) if offers else None
    if takers:
        totals[list(offers)] = list(takers.totals.values())
    quantity, as_bid, cost, uplift = totals.T
    payment = as_bid + uplift * (market.game.pricing == "uniform")
    if takers:
        deviations |= {firm: takers.deviation(firm, float(payment[firm] - cost[firm])) for firm in offers}
    offered = fringe.capacity + sum(float(own.edges[-1]) for own in lots.values())
    value = (
        market.cap * quantity.sum()
        if market.demand.slope == 0
        else surplus_at_margin(book, offered) + (as_bid + uplift).sum()
    )
    unserved, shortage = shortfall(market, offered)
    paid = prices_paid(book, fringe)
    details: dict[str, Sequence[float]] = {"splitting_gain": splitting.tolist()}
    if rules.max_markup is not None:
        details = {"available_base": [float(lots[firm].edges[1]) for firm in range(len(strategies))]}
    account = Account(
        Outcome.of(quantity.sum(), payment.sum(), cost.sum(), value, unserved),
        spread(*paid, shortage, listed=True),
        quantity,
        payment,
        cost,
        [deviations[player.firms[0]] for player in players],
        turnover=abs(float(payment.sum())),
        firm_details=details,
    )
    if market.on_network:
        from marketmodel.auction.network.two_nodes import with_nodes

        return with_nodes(account, book)
    return account, paid


def _strategic(
    book: Book, firm: int, rules: StepRules, legal: Array | None
) -> tuple[Array, Deviation, float]:
    """MW sold, payment as bid, cost and uplift; the best deviation; and the gain from any curve."""
    totals, scale = np.zeros(4), book.market.scale
    for lot in range(len(book.lots[firm])):
        sold, cost, uplift = book.lot_tables(firm, lot)
        totals += [book.average(firm, lot, values) for values in (sold, book.price * sold, cost, uplift)]
    if legal is None:
        return totals, Deviation(0.0), 0.0
    profit = float(totals[1] - totals[2] + totals[3] * (book.market.game.pricing == "uniform"))
    if rules.max_markup is None:
        (best, bids), offering = best_bids(book, firm, legal), ""
        splitting = max(best, best_curve(book, firm, legal)) - profit
    else:
        best, base, bids = best_with_withholding(book, firm, rules, legal)
        offering, splitting = f"offering {base:,.6g} MW of base plant and ", 0.0
    gain, splitting = (
        x if x > 1e-12 * scale.price * scale.quantity else 0.0 for x in (best - profit, splitting)
    )
    return (
        totals,
        Deviation(gain, f"{offering}bidding {' and '.join(f'{bid:,.10g}' for bid in bids)}"),
        splitting,
    )
