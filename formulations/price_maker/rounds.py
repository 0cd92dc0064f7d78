"""Strategic firms reply to each other in turn, until none moves or the offers repeat."""

from collections.abc import Sequence

import numpy as np

from marketmodel.auction.network.leader import FirmPosition
from marketmodel.auction.network.sites import PlantSites
from marketmodel.equilibrium.formulation import Effort
from marketmodel.market import Curve
from marketmodel.market.tolerances import NEGLIGIBLE

from .replies import MilpReplies, StairReplies

_ROUNDS = 30
_ORDER = "Firms replied in the order in which they are listed. Another order may end in another equilibrium."
_NEAREST = 6  # the last profiles to choose from, where replies do not settle


def _key(sites: PlantSites, offers: Sequence[Curve]) -> bytes:
    """Equal for offers that differ by the hairs with which firms undercut each other."""
    scale, shares = sites.market.scale, np.linspace(0.0013, 0.9987, 60)
    rows = [
        [own.capacity / scale.quantity, *own.price_at(shares * own.capacity) / scale.price] for own in offers
    ]
    return (np.round(rows, 5) + 0.0).tobytes()


def play(
    sites: PlantSites, reply: MilpReplies | StairReplies, effort: Effort
) -> tuple[list[list[Curve]], list[str]]:
    """The profile at which play rests, or those among which it moves; and notes."""
    market, offers = sites.market, sites.at_cost()
    movers = [
        own for firm in range(len(market.firms)) if market.firms[firm].strategic for own in [sites.of(firm)]
    ]
    movers = [own for own in movers if any(offers[site].capacity for site in own)]
    history, seen, notes, content = [offers], dict[tuple[int, bytes], int](), dict[int, Sequence[str]](), 0
    for turn in range(_ROUNDS * len(movers)):
        mover = turn % len(movers)
        position = FirmPosition(sites, offers, movers[mover])
        best, now = reply(position), reply.profit(position)
        notes[mover], content = reply.notes, content + 1
        # A lone firm always moves; among several, a gain well within the tolerance is no reason to.
        if (
            best.earned - now
            > 0.2 * market.game.tolerance * abs(now) * (len(movers) > 1)
            + NEGLIGIBLE * position.mw * position.unit
        ):
            history.append(offers := best.offers)
            content = 1
            if (key := (mover, _key(sites, offers))) in seen:
                moves = len(history) - seen[key]
                note = f"Best replies cycle every {moves} moves; shown is the one with the least regret."
                return history[-min(moves, _NEAREST) :], [note]
            seen[key] = len(history)
        if content >= len(movers):
            order = [_ORDER] if len(movers) > 1 and len(history) > 1 else []
            return [offers], [*dict.fromkeys(note for own in notes.values() for note in own), *order]
        effort.progress(f"round {turn // len(movers) + 1} of best replies")
        if effort.remaining == 0:
            return [offers], []
    note = (
        f"Best replies did not settle in {_ROUNDS} rounds; shown is the late profile with the least regret."
    )
    return history[-_NEAREST:], [note] if movers else []
