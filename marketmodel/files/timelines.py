"""The periods that a table's rows cover, and one table's values over another's periods. Times are in seconds."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from marketmodel.files.stamps import read_stamps
from marketmodel.market import Array, InputError
from marketmodel.market.errors import listing

_HOUR, _DAY = 3_600, 86_400
_EPOCH = datetime(1970, 1, 1)
# One zone for each common rule by which clocks change.
_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_BY_ZONE = "If the clocks changed then, set `timezone`, such as Europe/Berlin"


def _zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"timezone: {name!r} is unknown; give a name such as Europe/Berlin or UTC") from None


def _seconds(spans: Sequence[timedelta | None]) -> Array:
    return np.array([span.total_seconds() if span else 0 for span in spans], dtype=np.int64)


def _usual(steps: Array) -> int:
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else 0


def _lengths(start: Array) -> Array:
    """Each row lasts as long as the step between rows, which may change for good, as from hours to quarters."""
    steps = np.diff(start)
    length = np.full(len(start), _usual(steps) or _HOUR)
    for at in np.flatnonzero(steps != length[0]).tolist():
        lasting = any(
            len(run := steps[first : first + 4]) == 4 and np.ptp(run) == 0
            for first in range(max(at - 3, 0), at + 1)
        )
        length[at] = steps[at] if lasting else min(steps[at], length[max(at - 1, 0)])
    length[-1] = length[max(len(steps) - 1, 0)]
    return length


class Timeline:
    """Each row's `start` and `end`, in the order of time. `order` holds their places in the table.

    Rows of whole days or months are in local time, as they stand. Others run evenly through any change of the clocks.
    """

    def __init__(
        self, texts: Sequence[str], lines: Sequence[int], zone: str | None, day_first: bool | None
    ) -> None:
        self._texts, self._lines, stamps = texts, lines, read_stamps(texts, lines, day_first)
        self.has_offsets = stamps[0].tzinfo is not None or zone is not None
        if zone and stamps[0].tzinfo:
            stamps = [stamp.astimezone(_zone(zone)) for stamp in stamps]
        self.wall = _seconds([stamp.replace(tzinfo=None) - _EPOCH for stamp in stamps])
        self.whole_days = not (self.wall % _DAY).any() and (len(texts) > 1 or ":" not in texts[0])
        offset = _seconds([stamp.utcoffset() for stamp in stamps]) * (not self.whole_days)
        if stamps[0].tzinfo is None and not self.whole_days:
            offset = self._offsets(stamps, zone)
        self.order = np.argsort(self.wall - offset, kind="stable")
        self.wall, self.offset = self.wall[self.order], offset[self.order]
        self.start = self.wall - self.offset
        for at in np.flatnonzero(np.diff(self.start) == 0):
            hint = "" if self.whole_days or self.has_offsets else f". {_BY_ZONE}"
            raise InputError(f"{self.name(at + 1)} repeats {self.name(at)}; remove one{hint}")
        start, end = self._calendar() if self.whole_days else (self.start, self.start + _lengths(self.start))
        self.start, self.end = start, end

    def name(self, at: int | np.integer) -> str:
        return f"line {self._lines[self.order[at]]} ({self._texts[self.order[at]]})"

    def _offsets(self, stamps: Sequence[datetime], zone: str | None) -> Array:
        """Of local time. Where no zone is named, it is that whose changes explain most repeats and gaps."""
        way = 1 if self.wall[-1] >= self.wall[0] else -1
        repeats = np.ones(len(stamps), dtype=int)
        repeats[::way][np.unique(self.wall[::way], return_index=True)[1]] = 0

        def offsets(zone: tzinfo) -> Array:
            pairs = zip(stamps, repeats.tolist(), strict=True)
            return _seconds([zone.utcoffset(stamp.replace(fold=fold)) for stamp, fold in pairs])

        def faults(offset: Array) -> int:
            steps = np.diff(np.sort(self.wall - offset))
            return int((steps != _usual(steps)).sum())

        if zone or not faults(0 * self.wall):
            return offsets(_zone(zone) if zone else UTC)
        return min([0 * self.wall, *(offsets(_zone(name)) for name in _RULES)], key=faults)

    def _calendar(self) -> tuple[Array, Array]:
        """Dates that are all the first of a month, or all the last, stand for months, quarters or years."""
        month, next_days = ((self.wall + shift).astype("M8[s]").astype("M8[M]") for shift in (0, _DAY))
        firsts, lasts = (month.astype("M8[s]").astype(int) == self.wall).all(), (next_days > month).all()
        if not (firsts or lasts) or (len(month) == 1 and len(self._texts[0]) > len("2019-01")):
            return self.wall, self.wall + (_usual(np.diff(self.wall)) or _DAY)
        count = _usual(np.diff(month).astype(int)) or (12 if self._texts[0].isdigit() else 1)
        first = month if firsts else next_days - count
        return first.astype("M8[s]").astype(int), (first + count).astype("M8[s]").astype(int)

    def gaps(self) -> str:
        found = [f"after {self.name(at)}" for at in np.flatnonzero(self.start[1:] > self.end[:-1])]
        return listing(found, 3)

    def season(self) -> Array:
        """In the table's order: 0 in the middle of January, and 1 in the middle of July."""
        day = (time := self.wall.astype("M8[s]")) - time.astype("M8[Y]")
        return ((1 - np.cos(2 * np.pi * (day.astype(int) / _DAY - 15) / 365.25)) / 2)[np.argsort(self.order)]

    def _from_local(self, wall: Array, is_repeat: Array | bool = False) -> Array:
        """Times on this table's clock, as its `start` counts them."""
        time = wall - self.offset[0]
        for at in np.flatnonzero(np.diff(self.offset)):
            before, after = self.offset[at : at + 2]
            change = -(-int(self.end[at]) // (_HOUR // 2)) * (_HOUR // 2)
            time -= (after - before) * (wall - change >= np.where(is_repeat, int(after), int(before)))
        return time

    def _as_counted_by(self, main: "Timeline") -> tuple[Array, Array]:
        if self.whole_days:
            return main._from_local(self.start), main._from_local(self.end)
        if self.has_offsets and main.has_offsets and not main.whole_days:
            return self.start, self.end
        is_utc = [own.has_offsets and not own.offset.any() for own in (self, main)]
        if any(is_utc) and not main.whole_days:
            raise InputError(
                "one table is in UTC and the other has no offsets; give that one a `timezone`, such as Europe/Berlin"
            )
        start = main._from_local(
            self.wall, self.wall <= np.maximum.accumulate(np.append(-np.inf, self.wall[:-1]))
        )
        return start, start + self.end - self.start

    def over(self, main: "Timeline", values: Array, hold: bool) -> Array:
        """This table's values for each row of `main`: a coarser one holds, and finer ones are averaged.

        With `hold`, a value lasts through any gap or blank after it.
        """
        (start, end), values, rows = self._as_counted_by(main), values[self.order], np.arange(len(values))
        if hold and (known := ~np.isnan(values)).any():
            start, values, rows = start[known], values[known], rows[known]
            end = np.append(start[1:], max(end[-1], main.end[-1]))
        order = np.argsort(start, kind="stable")
        start, end, values, rows = start[order], end[order], values[order], rows[order]
        first, last = np.searchsorted(start, main.start, "right") - 1, np.searchsorted(start, main.end) - 1

        def within(flags: Array, stop: Array) -> Array:
            count = np.append(0, np.cumsum(flags))
            return count[stop.clip(0)] > count[first.clip(0)]

        broken = start[1:] > end[:-1] if main.whole_days else start[1:] != end[:-1]
        twice = (first > 0) & (end[first - 1] > main.start) & (not main.whole_days)
        for at in np.flatnonzero((first < 0) | (end[last] < main.end) | within(broken, last) | twice):
            wanted = f"for {main.name(at)} of the hours"
            if first[at] < 0:
                raise InputError(f"starts at {self.name(rows[0])}, too late {wanted}; add rows")
            place = first[at] + int(np.append(broken[first[at] : last[at]], True).argmax())
            cure = f'add rows, or set fill = "forward" to hold the last value. {_BY_ZONE}'
            raise InputError(f"has no single value {wanted}, after {self.name(rows[place])}; {cure}")
        for at in np.flatnonzero(within(blank := np.isnan(values), last + 1)):
            place = rows[first[at] + blank[first[at] :].argmax()]
            raise InputError(
                f'{self.name(place)} is blank; fill it in, or set fill = "forward" to hold the last value'
            )
        values = np.nan_to_num(values)

        def total(values: Array) -> Array:
            running = np.append(0, np.cumsum(values * (end - start)))
            outside = values[first] * (main.start - start[first]) + values[last] * (end[last] - main.end)
            return running[last + 1] - running[first] - outside

        return np.where(first == last, values[first], total(values) / total(1 + 0 * values))[
            np.argsort(main.order)
        ]
