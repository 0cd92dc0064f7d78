"""Time stamps as publishers write them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from functools import cache

from marketmodel.files.numbers import narrowed
from marketmodel.market import InputError

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan",
            "feb",
            "mar mär mrz",
            "apr",
            "may mai",
            "jun",
            "jul",
            "aug",
            "sep",
            "oct okt",
            "nov",
            "dec dez",
        ],
        1,
    )
    for name in names.split()
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_NAME = r"(?P<m>[^\W\d]{3,9})\.?"
_DATES = [
    re.compile(pattern + r"(?![\d./])")
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4}|\d\d)",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<y>\d{4}|\d\d)",
        rf"(?P<d>\d\d?)\.?[- /]?{_NAME}[- /,]*(?P<y>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<d>\d\d?),? (?P<y>\d{{4}})",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<y>\d{4})[-/m](?P<m>\d\d?)$",
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})$",
        rf"{_NAME}[- ](?P<y>\d{{4}})$",
        r"(?P<y>[12]\d{3})$",
    )
]
# The end of a range, as in "00:00 - 01:00", is left aside: a row lasts until the next.
_CLOCK = re.compile(
    r"(?:[t ,]+(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m|uhr)?"
    r" ?(?P<offset>[-+]\d\d(?::?\d\d)?)? ?\(?(?P<zone>[a-z/]+)?\)?)?(?: (?:-|\u2013|to|bis) .*)?"
)


def _date(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.match(text) for pattern in _DATES)), None)


@cache
def _clock(text: str) -> tuple[timedelta, timezone | None]:
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError
    hour, minute, second = (int(found[key] or 0) for key in ("h", "min", "s"))
    if found["half"] in ("am", "pm"):
        hour = hour % 12 + 12 * (found["half"] == "pm") if hour <= 12 else 99
    since = timedelta(hours=hour, minutes=minute, seconds=second)
    if max(minute, second) > 59 or since > timedelta(days=1):
        raise ValueError
    if digits := (found["offset"] or "").replace(":", ""):
        minutes = int(digits[1:3]) * 60 + int(digits[3:] or 0)
        return since, timezone(timedelta(minutes=-minutes if digits[0] == "-" else minutes))
    if (zone := found["zone"]) and "/" not in zone:  # "CET/CEST" is local time
        return since, timezone(timedelta(hours=_ZONES[zone]))
    return since, None


def _day_first(dates: Sequence[re.Match[str] | None], lines: Sequence[int], stated: bool | None) -> bool:
    """Whether 01/02/2019 is in February, as some other row of the column must show."""
    rows = [
        (int(d["first"]), int(d["second"]), (line, d[0]))
        for line, d in zip(lines, dates, strict=True)
        if d and "first" in d.re.groupindex
    ]
    doubtful = [f"line {line}: {text!r}" for first, second, (line, text) in rows if first != second]
    if stated is not None or not doubtful:
        return bool(stated)
    if max(max(first, second) for first, second, _ in rows) <= 12:
        raise InputError(
            f"{doubtful[0]} could have the day or the month first; set day_first = true or false beside `time`"
        )
    return next(first > 12 for first, second, _ in rows if max(first, second) > 12)


def read_stamps(texts: Sequence[str], lines: Sequence[int], day_first: bool | None) -> list[datetime]:
    """Each row's start. A month or a year stands for its first day."""
    lowered = [" ".join(narrowed(text).lower().split()) for text in texts]
    dates = [*map(_date, lowered)]
    day_first, stamps = _day_first(dates, lines, day_first), []
    for text, line, date in zip(texts, lines, dates, strict=True):
        try:
            if date is None:
                raise ValueError
            parts = date.groupdict()
            if "first" in parts:
                parts["d"], parts["m"] = date.group("first", "second")[:: 1 if day_first else -1]
            month, year = parts.get("m", "1"), int(parts["y"])
            since, zone = _clock(date.string[date.end() :])
            year += 0 if len(parts["y"]) == 4 else 2000 if year < 70 else 1900
            month_number = int(month) if month.isdigit() else _MONTHS[month[:3]]
            stamps.append(datetime(year, month_number, int(parts.get("d", 1)), tzinfo=zone) + since)
        except (ValueError, KeyError, OverflowError):
            raise InputError(
                f"line {line}: {text[:40]!r} is no time stamp that can be read; write it as 2019-10-27 14:00"
            ) from None
        if (stamps[-1].tzinfo is None) != (stamps[0].tzinfo is None):
            raise InputError(
                f"line {line}: {text!r} and line {lines[0]} differ in having an offset; write all alike"
            )
    return stamps
