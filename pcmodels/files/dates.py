"""Calendar dates and durations written as text."""

import datetime
import re
from collections.abc import Iterable

import numpy as np

from pcmodels.files.columns import Column
from pcmodels.runtime.arrays import Array
from pcmodels.settings.units import DAYS_IN

DAYS_IN_ANY = DAYS_IN | {"seconds": 1 / 86400, "minutes": 1 / 1440}
ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_CLOCK = re.compile(
    r"(?:[T :]|, )\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?"
    r"\s*((?:z|utc|gmt)?\s?[+-]\d\d?(?::?\d\d)?|z|utc|gmt)?$",
    re.I,
)
_DURATION = re.compile(
    r"(-?\d+(?:\.\d+)?) ?(sec|second|min|minute|hour|day|week|month|year)s?(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?",
    re.I,
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def as_date_text(column: Column) -> Column:
    """Numbers such as 20240131 are dates too."""
    present = column.values[~column.missing]
    if column.kind != "number" or not len(present) or not ((present > 1.8e7) & (present < 2.2e7)).all():
        return column
    distinct = np.unique(present)
    position = np.where(column.missing, np.nan, np.searchsorted(distinct, column.values))
    return Column(position, "text", tuple(str(int(value)) for value in distinct))


def possible_orders(columns: Iterable[Column]) -> tuple[list[str], str]:
    """The orders that read the most dates, less those that read all alike; and a date on which they differ."""
    texts = sorted({level for column in columns for level in column.levels})
    readings = {order: np.array([parse_date(text, order) for text in texts]) for order in ORDERS}
    most = max(np.isfinite(days).sum() for days in readings.values())
    orders: list[str] = []
    for order, days in readings.items():
        if np.isfinite(days).sum() == most and not any(
            np.array_equal(days, readings[o], True) for o in orders
        ):
            orders.append(order)
    if len(orders) == 1:
        return orders, ""
    first, second = (np.nan_to_num(readings[order]) for order in orders[:2])
    return orders, texts[int(np.argmax(first != second))]


def to_days(column: Column, order: str) -> Array:
    """Days since 1970; NaN if blank, and infinity if not a date."""
    days = np.array([parse_date(level, order) for level in column.levels])
    return column.by_level(np.where(np.isnan(days), np.inf, days))


def utc_offset(text: str) -> float:
    """In days; NaN if the text names no time zone."""
    clock = _CLOCK.search(text)
    if clock is None or not clock[5]:
        return np.nan
    shift = re.search(r"([+-])(\d\d?):?(\d\d)?$", clock[5])
    return 0.0 if shift is None else float(f"{shift[1]}1") * (int(shift[2]) * 60 + int(shift[3] or 0)) / 1440


def has_clock(text: str) -> bool:
    return _CLOCK.search(text) is not None


def parse_duration(text: str) -> float:
    """The days in text such as `3 weeks` or `2 days 06:00:00`, as R and pandas write them; or NaN."""
    found = _DURATION.fullmatch(text)
    if found is None:
        return np.nan
    unit = next(name for name in DAYS_IN_ANY if name.startswith(found[2].lower()))
    hours, minutes, seconds = (float(part or 0) for part in found.groups()[2:])
    return float(found[1]) * DAYS_IN_ANY[unit] + (hours * 3600 + minutes * 60 + seconds) / 86400


def parse_date(text: str, order: str) -> float:
    """Local days since 1970, or NaN. `order` matters only where the text leaves it open."""
    fraction = 0.0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        fraction = (hour * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)) / 86400
        if fraction > 1 or int(clock[2]) > 59:
            return np.nan
        text = text[: clock.start()]
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    if len(parts) != 3:
        return np.nan
    words = [k for k, part in enumerate(parts) if not part.isdigit()]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif words:
        order = "mdy" if words == [0] else "dmy"
    fields = dict(zip(order, parts))
    months = [
        str(k)
        for k, name in enumerate(_MONTHS, start=1)
        if len(fields["m"]) >= 3 and name.startswith(fields["m"])
    ]
    if len(fields["y"]) not in (2, 4) or len(fields["d"]) > 2:
        return np.nan
    try:
        year = int(fields["y"])
        year += 0 if year >= 100 else 1900 if year >= 69 else 2000  # as POSIX reads two-digit years
        day = datetime.date(year, int(months[0] if months else fields["m"]), int(fields["d"]))
    except (ValueError, OverflowError):
        return np.nan
    return day.toordinal() - _EPOCH + fraction


def is_date(column: Column) -> bool:
    return column.kind == "date" or is_date_text(as_date_text(column))


def is_date_text(column: Column) -> bool:
    sample = column.levels[:: max(1, len(column.levels) // 50)]
    dates = sum(any(np.isfinite(parse_date(text, order)) for order in ORDERS) for text in sample)
    return not column.doubt and 2 * dates > len(sample)


def is_duration_text(column: Column) -> bool:
    sample = column.levels[:: max(1, len(column.levels) // 50)]
    return not column.codes and 2 * sum(np.isfinite(parse_duration(text)) for text in sample) > len(sample)
