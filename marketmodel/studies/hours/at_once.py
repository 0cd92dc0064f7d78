"""A game's fast path over many hours. It goes chunk by chunk, so that memory stays small and a stop loses little."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from marketmodel import __version__
from marketmodel.auction.by_hour import BidsByHour
from marketmodel.auction.merit_orders import MeritOrders
from marketmodel.deadlines import until
from marketmodel.equilibrium.formulation import Effort, Formulation, Proposal
from marketmodel.equilibrium.hours import Bids, judge_price_takers
from marketmodel.market import Array, Market
from marketmodel.market.playing import played
from marketmodel.market.record import Document
from marketmodel.progress import bar
from marketmodel.result import Result, SolverInfo
from marketmodel.studies.auctions import OUT_OF_TIME
from marketmodel.studies.fingerprints import run_fingerprint
from marketmodel.studies.hours.journal import HourJournal
from marketmodel.studies.hours.ledger import Ledger, bids_of, record_of
from marketmodel.studies.hours.sampling import Sample, chunk_size, in_chunks
from marketmodel.studies.hours.summary import common_notes, of_ledger
from marketmodel.studies.hours.unreached import out_of_time, settle_at_cost, unjudged_at_cost
from marketmodel.studies.registry import find_game

BidsFor = Callable[
    [MeritOrders, slice], Proposal | None
]  # from a chunk's merit orders and its place in the sample
# Seconds between writes to the journal, and so the most that a kill loses. Much less would slow runs that need none.
_SAVE_EVERY = 5.0
# The share of the grace that a run may use if it is about to end. Much more would leave none for a wrong guess.
_LAST_CHUNKS_END = 0.5


@dataclass(frozen=True, eq=False)
class _Chunk:
    """Some hours, judged."""

    ledger: Ledger
    bids: Bids
    hourly_notes: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def to_record(self) -> Document:
        return vars(self) | {"ledger": self.ledger.to_text()}

    @classmethod
    def from_record(cls, record: Document) -> "_Chunk":
        return cls(
            Ledger.from_text(record["ledger"]), record["bids"], record["hourly_notes"], record["notes"]
        )


def _judged(game: Formulation, orders: MeritOrders, proposal: Proposal | None) -> _Chunk | None:
    if proposal is None:
        return None
    bids = [list(cast(BidsByHour, strategy).bids) for strategy in proposal.strategies]
    if (judged := game.judge_hours(orders, bids)) is None:
        return None
    hourly_notes = [judged.notes.get(hour, ()) for hour in range(len(orders))]
    return _Chunk(Ledger.of_orders(orders, judged), bids, hourly_notes, proposal.notes)


def _at_cost(market: Market, sample: Sample, places: Array) -> _Chunk:
    """With no bound on what a firm could gain."""
    orders = MeritOrders(market, sample.rows[places])
    bids: Bids = [[None] * len(orders)] * len(market.firms)
    if judged := find_game(market.game.model).judge_hours(orders, bids) or judge_price_takers(orders, bids):
        ledger = Ledger.of_orders(orders, judged)
    else:
        auctions = ((row, played(market, row)) for row in orders.rows.tolist())
        records = [record_of(market, row, each, unjudged_at_cost(each, None, None)) for row, each in auctions]
        ledger, bids = Ledger.of_records(records), bids_of(records)
        ledger = replace(
            ledger, prices=ledger.price_mean[:, None]
        )  # one price an hour, as in the other chunks
    return _Chunk(replace(ledger, gain=np.full_like(ledger.gain, math.inf)), bids, [()] * len(orders))


class _Run:
    """`done` holds the finished chunks by their number, beginning with those in the journal."""

    def __init__(self, market: Market, sample: Sample, journal: HourJournal | None) -> None:
        self._market, self._sample, self._journal = market, sample, journal
        self.chunks = in_chunks(market, len(sample.rows))
        kept = journal.kept if journal else {}
        self.done = {number: _Chunk.from_record(kept.pop(number)) for number in list(kept)}
        self._saved = set(self.done)

    @property
    def hours_done(self) -> int:
        return sum(len(chunk.hourly_notes) for chunk in self.done.values())

    def _save(self) -> None:
        if self._journal and (unsaved := sorted(self.done.keys() - self._saved)):
            self._journal.add({number: self.done[number].to_record() for number in unsaved})
            self._saved.update(unsaved)

    def _solve_chunks(self, bids_for: BidsFor, effort: Effort) -> bool:
        game, hours = find_game(self._market.game.model), self.hours_done
        missing = [number for number in range(len(self.chunks)) if number not in self.done]
        started = last_save = time.monotonic()
        for count, number in enumerate(missing, 1):
            orders = MeritOrders(self._market, self._sample.rows[self.chunks[number]])
            if (chunk := _judged(game, orders, bids_for(orders, self.chunks[number]))) is None:
                return False
            self.done[number], hours = chunk, hours + len(orders)
            effort.progress(bar(hours, len(self._sample.rows), "hours"))
            if (now := time.monotonic()) - last_save > _SAVE_EVERY:
                self._save()
                last_save = now
            expected_end = started + (now - started) * len(missing) / count
            if effort.remaining == 0 and expected_end > effort.deadline(_LAST_CHUNKS_END):
                break
        return True

    def solve(self, bids_for: BidsFor, effort: Effort) -> bool:
        """As many chunks as time allows. False if the fast path does not take these hours, or finished none."""
        is_taken: bool | None = None
        try:
            is_taken = until(effort.deadline(_LAST_CHUNKS_END), partial(self._solve_chunks, bids_for, effort))
        finally:
            ended_quickly = len(self.done) == len(self.chunks) and not self._saved
            if is_taken is not False and not ended_quickly:
                self._save()
        return is_taken is not False and bool(self.done)


def _summed_up(
    market: Market, shown: Sample, parts: Sequence[_Chunk], places: Array, solver: SolverInfo
) -> Result:
    """`places` has the place in the whole sample of each of the parts' rows."""
    ledger = Ledger.joined([part.ledger for part in parts])
    bids = [[bid for part in parts for bid in part.bids[firm]] for firm in range(len(market.firms))]
    hourly_notes = [notes for part in parts for notes in part.hourly_notes]
    if (np.diff(places) < 0).any():
        order = np.argsort(places).tolist()
        ledger, hourly_notes = ledger.reordered(order), [hourly_notes[at] for at in order]
        bids = [[firm_bids[at] for at in order] for firm_bids in bids]
    result = of_ledger(market, shown, ledger, bids, solver, cleared=solver.method == "at-cost")
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    return replace(
        result, notes=(*result.notes, *notes, *common_notes(market, shown, hourly_notes, result.notes))
    )


def all_at_once(
    market: Market,
    sample: Sample,
    method: str,
    bids_for: BidsFor,
    effort: Effort,
    journal: str | Path | None = None,
) -> Result | None:
    """For a market that `fits_merit_orders`. None leaves its hours to be solved one by one."""
    started, size = time.monotonic(), chunk_size(market)
    kept = HourJournal(journal, run_fingerprint(market, method, size)) if journal else None
    run = _Run(market, sample, kept)
    notes = kept.resumed(run.hours_done) if kept else []
    if not run.solve(bids_for, effort):
        return None
    is_solved = np.isin(np.arange(len(sample.rows)) // size, list(run.done))
    parts, places, shown = (
        [run.done[number] for number in sorted(run.done)],
        np.flatnonzero(is_solved),
        sample,
    )
    if not is_solved.all():
        if (
            rest := settle_at_cost(sample, is_solved, partial(_at_cost, market, sample), size, effort)
        ) is None:
            return out_of_time(market, f"after {len(places):,} of {len(sample.rows):,} hours", effort)
        parts, places, shown = [*parts, *rest.batches], np.concatenate([places, rest.places]), rest.shown
        notes += [rest.note, OUT_OF_TIME]
    solver = SolverInfo(method, "marketmodel", __version__, time.monotonic() - started)
    result = _summed_up(market, shown, parts, places, solver)
    return replace(result, notes=(*result.notes, *notes))
