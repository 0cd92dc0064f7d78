"""The order in which curves are tried. The next are asked for only if the judge rejects the last."""

from collections.abc import Iterator, Sequence

from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Market

from ...shared.curves.bidders import Bidder
from ..notes import as_not_pinned_down, as_selected
from .extremes import with_ends
from .oligopoly import Oligopoly
from .path import Settings, solve_curves

# The same equilibrium, first quickly and then more exactly.
_EVERY_LEVEL = (Settings(), Settings(fineness=2, blur=0.0003))
# Where a large firm's supply stands still over a wide range of prices, the tremble bends its curve away from the
# best one. With less tremble the conditions can have several solutions.
_LESS_TREMBLE = (Settings(tremble=1e-3, blur=0.0007), Settings(tremble=1e-5, blur=0.0007))


def every_level(market: Market, bidders: Sequence[Bidder], selection: str | None) -> Iterator[Proposal]:
    """The selected equilibrium, and then ever more distant substitutes for it."""
    oligopoly, notes = Oligopoly(market, bidders), []
    if selection in ("least-competitive", "most-competitive"):
        for strategies in with_ends(oligopoly, upward=selection == "least-competitive"):
            yield as_selected(market, bidders, Proposal(strategies), selection)
            notes = [f"No {selection.replace('-', ' ')} curves were found that pass as an equilibrium."]

    def solved(settings: Settings) -> Proposal:
        return Proposal(oligopoly.strategies(solve_curves(oligopoly, settings)), notes)

    for settings in _EVERY_LEVEL:
        yield as_selected(market, bidders, solved(settings), "every-level")
    for settings in _LESS_TREMBLE:
        shown = f"curves that give unlikely levels less weight, with a tremble of {settings.tremble:g}"
        yield as_not_pinned_down(solved(settings), shown)
