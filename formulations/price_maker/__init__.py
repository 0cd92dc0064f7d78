"""Strategic firms choose their offers against price takers, on a network or at one node."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from formulations.competitive import Competitive
from marketmodel.auction.levels import sample_levels, state_weights
from marketmodel.auction.strategies import StateBids, Strategy
from marketmodel.auction.verdict import judge
from marketmodel.formulation import Effort, Formulation, Proposal
from marketmodel.market import Array, Curve, Discrete, InputError, Market
from marketmodel.market.market import NETWORK_FEATURES

if TYPE_CHECKING:
    from marketmodel.auction.network.sites import Sites

_LEVELS, _LISTED, _MOST_FIRMS = 24, 48, 20
_TAKERS = (
    "Under pay-as-bid, price takers gain by bidding up to the price, and a strategic firm then gains by "
    "undercutting them, so no equilibrium in pure offers may exist."
)


def _sites(market: Market) -> "Sites":
    from marketmodel.auction.network.sites import Sites

    return Sites(market)


def _leaders(market: Market) -> list[int]:
    return [index for index, firm in enumerate(market.firms) if firm.strategic and firm.capacity > 0]


def _is_known(market: Market) -> bool:
    return isinstance(market.demand.level, Discrete) and len(market.demand.level.atoms[0]) == 1


def _commits(market: Market) -> bool:
    return market.game.bids == "long-lived" and not _is_known(market)


def _levels(market: Market) -> tuple[Array, Array]:
    levels = sample_levels(market, market.game.grid or _LEVELS, keep=_LISTED)
    weights = state_weights(market, levels)
    return levels[weights > 0], weights[weights > 0]


class PriceMaker(Formulation):
    name = "price-maker"
    summary = "A firm picks its best offers against price takers on a network; several reply in turn."
    methods = ("best-response",)
    features = NETWORK_FEATURES
    settles_any_rule = True
    solver = "highs"

    def refusal(self, market: Market) -> str | None:
        if not 0 < (count := len(_leaders(market))) <= _MOST_FIRMS:
            return f"it takes 1 to {_MOST_FIRMS} strategic firms with capacity, not {count}"
        if market.game.pricing == "pay-as-bid" and _commits(market) and not _sites(market).is_copper_plate:
            return 'on a network, pay-as-bid needs a known demand level or game.bids = "short-lived"'
        return None

    def default_methods(self, market: Market) -> Sequence[str]:
        alone = len(_leaders(market)) == 1 and _is_known(market) and market.game.pricing != "vickrey"
        return ["pyomo" if alone else "best-response"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        import numpy as np

        from formulations.price_maker.replies import LatticeReplies, MilpReplies
        from formulations.price_maker.rounds import play

        if market.game.pricing == "vickrey":
            return Proposal(self.at_cost(market))
        sites, (levels, weights) = _sites(market), _levels(market)
        modest = len(_leaders(market)) > 1 and market.game.pricing == "uniform"
        if market.game.bids == "long-lived":
            few = isinstance(market.demand.level, Discrete) and len(market.demand.level.atoms[0]) <= 6
            lattice = (
                sites.is_copper_plate and _commits(market) and not (few and market.game.pricing == "uniform")
            )
            replies = LatticeReplies() if lattice else MilpReplies(levels, weights, effort, modest)
            profiles, notes = play(sites, replies, effort)
            return self._proposal(market, [self._steadiest(sites, profiles)], notes)
        chosen, notes = [], []
        for level in levels.tolist():
            known = _sites(
                market.replace(demand=market.demand.replace(level=level)).with_game(bids="long-lived")
            )
            profiles, own = play(known, MilpReplies(np.array([level]), np.ones(1), effort, modest), effort)
            chosen.append(self._steadiest(known, profiles))
            notes += own
        return self._proposal(market, chosen, list(dict.fromkeys(notes)))

    def _steadiest(self, sites: "Sites", profiles: list[list[Curve]]) -> list[Curve]:
        """The profile with the least regret. Paid as bid, price takers may also bid up to their node's price."""
        from formulations.price_maker.offers import with_takers_at_price

        market = sites.market
        if market.game.pricing == "pay-as-bid" and _is_known(market):
            profiles = [*profiles, *(with_takers_at_price(sites, offers) for offers in profiles)]
        if len(profiles) == 1:
            return profiles[0]
        return min(
            profiles, key=lambda offers: judge(market, sites.strategies(offers), self.players(market)).regret
        )

    def _proposal(self, market: Market, offers: list[list[Curve]], notes: Sequence[str]) -> Proposal:
        """`offers` has one profile, or with short-lived bids one for each level."""
        sites, levels = _sites(market), _levels(market)[0]
        by_firm = zip(*map(sites.strategies, offers), strict=True)
        strategies: list[Strategy] = [
            own[0] if market.game.bids == "long-lived" else StateBids(levels, own) for own in by_firm
        ]
        hints = [_TAKERS] * (market.game.pricing == "pay-as-bid")
        level = market.demand.level
        if (
            _commits(market)
            and not (isinstance(level, Discrete) and len(level.atoms[0]) == len(levels))
            and not sites.is_copper_plate
        ):
            hints.append(f"The offers are made for {len(levels)} demand levels; game.grid sets how many.")
        return Proposal(strategies, notes, hints)

    def build(self, block: Any, market: Market) -> None:
        from formulations.price_maker.block import build
        from formulations.price_maker.replies import least_profits
        from marketmodel.auction.network.leader import Position

        if market.game.pricing == "vickrey":
            Competitive().build(block, market)
            return
        if len(_leaders(market)) > 1 or (market.game.pricing == "pay-as-bid" and _commits(market)):
            raise InputError(
                "method: the Pyomo model of this game has one strategic firm, "
                "which under pay-as-bid knows demand; use auto"
            )
        sites, (levels, weights), one_offer = _sites(market), _levels(market), _commits(market)
        position = Position(sites, sites.at_cost(), sites.of(*_leaders(market)))
        build(
            block,
            position,
            levels,
            weights,
            least_profits(position, levels, weights, one_offer=one_offer),
            one_offer=one_offer,
        )

    def read(self, block: Any, market: Market) -> Proposal:
        from dataclasses import replace

        import numpy as np

        from formulations.price_maker.block import read
        from formulations.price_maker.offers import Reply, realise
        from formulations.price_maker.replies import remarks

        if market.game.pricing == "vickrey":
            return Competitive().read(block, market)
        (plan, held_back), (levels, weights) = read(block), _levels(market)
        groups = (
            [np.arange(len(levels))] if market.game.bids == "long-lived" else np.arange(len(levels))[:, None]
        )
        claims = (
            block.weights
            * np.array([own() for own in block.profit.values()])
            * market.scale.price
            * market.scale.quantity
        )
        replies = []
        for group in groups:
            part = replace(
                plan, profit=float(claims[group].sum()), sales=plan.sales[group], price=plan.price[group]
            )
            replies.append(realise(block.position, part, levels[group], weights[group], modest=False))
        offers = [reply.offers for reply in replies]
        if _is_known(market):
            offers = [self._steadiest(_sites(market.with_game(bids="long-lived")), offers)]
        notes = remarks(Reply([], sum(reply.earned for reply in replies), plan.profit), held_back)
        return replace(self._proposal(market, offers, notes), details={"claimed_profit": plan.profit})
