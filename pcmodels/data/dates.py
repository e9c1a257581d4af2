"""Calendar dates written as text."""

import datetime
import re
from collections.abc import Iterable

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.columns import Column

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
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
    r"(?:[T :]|, )\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(z|utc|[+-]\d\d:?\d\d)?$", re.I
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


def parse_date(text: str, order: str) -> float:
    """Days since 1970, or NaN. `order` matters only where the text leaves it open."""
    fraction = 0.0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        fraction = (hour * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)) / 86400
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
