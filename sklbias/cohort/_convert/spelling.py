"""One date as text, with no guess at the order of day and month, or at the century."""

import re
from datetime import UTC, datetime, time, timedelta, timezone
from functools import lru_cache

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTHS = {name[:k]: number for number, name in enumerate(_MONTH_NAMES, 1) for k in (3, 9)}
_MONTHS["sept"] = 9
_FILLERS = re.compile(
    r"\b(of|the|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?)\b|(?<=\d)(st|nd|rd|th)\b"
)
_CLOCK = re.compile(
    r"""(?:(?<=\d)T|[\s:,_-]+(?:at\s+)?)
    (?P<hour>\d\d?)(?::|\.(?=\d\d\.\d))(?P<minute>\d\d)
    (?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?(?!\d)
    (?:\s*(?P<half>[ap])\.?m\b\.?)?
    (?P<zone>\s*(?:Z|UTC|GMT)?\s*(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d)
        |\s*(?:Z|UTC|GMT)\b)?""",
    re.IGNORECASE | re.VERBOSE,
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
# fromisoformat takes any character, even a digit, as the mark between the day and the clock.
_ISO = re.compile(r"(\d{4}-\d\d-\d\d|\d{8}|\d{4}-?W\d\d(-?\d)?)([Tt ]\d\d(?!\.).*)?")
_WIDTHS = {"Y": 4, "j": 3} | dict.fromkeys("ymdHIMS", 2)


def read_plain(text: str) -> datetime | None:
    """Read a spelling that has one meaning: the year first, or the month by its name."""
    if _ISO.fullmatch(text):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    try:
        day, clock = _split_clock(text)
        if found := _YEAR_FIRST.fullmatch(day):
            return datetime.combine(datetime(int(found[1]), int(found[3]), int(found[4])), clock)
        return datetime.combine(_named_day(day), clock)
    except ValueError:
        return None


def read_formatted(text: str, date_format: str) -> datetime | None:
    """Read text in a format. The clock may be left out, or be there though the format has none."""
    try:
        return _strptime(text, date_format)
    except ValueError:
        pass
    found = _CLOCK.search(text)
    if found and "%p" in date_format and not found["half"]:
        return None
    try:
        day, clock = _split_clock(text)
        return datetime.combine(_strptime(day, day_format(date_format)), clock)
    except ValueError:
        return None


def day_format(date_format: str) -> str:
    """The format without its clock, where a mark sets that apart."""
    return re.sub(r"(?<!%)(T|[\s:,_-]+)%[HI][^%]*(%[MSfpzZ][^%]*)*$", "", date_format)


@lru_cache
def full_widths(date_format: str) -> re.Pattern[str]:
    """What text must start with if no field that touches another has lost a digit.

    strptime would read 201511 as the first of January, and 1022015 as the tenth of February.
    """
    runs = [run[1::2] for run in re.findall(r"(?:%[YjymdHIMS])+", date_format)]
    while runs and len(runs[-1]) == 1:
        runs.pop()
    digits = [rf"\d{{{sum(map(_WIDTHS.__getitem__, r))}}}" if r[1:] else r"\d+" for r in runs]
    end = "" if re.search(r"%S%f", date_format) else r"(?!\d)"
    return re.compile(r"\D*" + r"\D+".join(digits) + end if runs else "")


def _strptime(text: str, date_format: str) -> datetime:
    if not full_widths(date_format).match(text):
        raise ValueError(text)
    return datetime.strptime(text, date_format)


def _split_clock(text: str) -> tuple[str, time]:
    found = _CLOCK.search(text)
    if found is None:
        return text, time()
    hour, minute, second, hours, minutes = (
        int(part or 0) for part in found.group("hour", "minute", "second", "hours", "minutes")
    )
    if found["half"]:
        if hour > 12:
            raise ValueError(text)
        hour = hour % 12 + 12 * (found["half"] in "pP")
    offset = timedelta(hours=hours, minutes=minutes) * (-1 if found["sign"] == "-" else 1)
    zone = (timezone(offset) if offset else UTC) if found["zone"] else None
    micro = int((found["fraction"] or "")[:6].ljust(6, "0"))
    return text[: found.start()] + text[found.end() :], time(hour, minute, second, micro, zone)


def _named_day(text: str) -> datetime:
    """Read a month's name, a year of four digits and a day, in any order."""
    parts = re.findall(r"\d+|[^\d\s,./-]+", _FILLERS.sub(" ", text.lower()))
    (month,) = (_MONTHS[part] for part in parts if part in _MONTHS)
    day, year = sorted((part for part in parts if part not in _MONTHS), key=len)
    if len(day) > 2 or len(year) != 4 or not (day + year).isdigit():
        raise ValueError(text)
    return datetime(int(year), month, int(day))
