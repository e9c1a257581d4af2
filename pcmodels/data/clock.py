"""Times since each subject's origin, from numbers or dates."""

from collections.abc import Sequence

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.columns import Column
from pcmodels.data.dates import DAYS_IN, ORDERS, as_date_text, parse_date, possible_orders, to_days
from pcmodels.data.problems import Problems
from pcmodels.data.spec import Layout
from pcmodels.data.study import Rows
from pcmodels.data.values import numbers, one_per_subject

Place = tuple[Rows, str]


class Clock:
    """`places` are all the time columns, the origin's among them. One file has one order of day and month."""

    def __init__(
        self, layout: Layout, places: Sequence[Place], origin: Place | None, n: int, problems: Problems
    ) -> None:
        self.layout, self.problems = layout, problems
        self.orders = {rows.source: self._order(rows.source, places) for rows, _ in places}
        self.origin: Array | None = None
        self.origin_is_date = False
        if origin is not None:
            rows, name = origin
            values, self.origin_is_date = self._read(rows, name)
            self.origin, differs, blank = one_per_subject(rows, values, n)
            show = _column(rows, name).show
            problems.check(
                rows, name, differs, "the origin changes within a subject", "Give each one origin.", show
            )
            if layout.missing == "error":
                problems.check(rows, name, blank, "no origin", "Fill it in, or set `missing: drop`.")
            if self.origin_is_date and layout.time_unit is None:
                problems.add(
                    f"Times are dates, so the dataset needs a `time_unit`: one of {', '.join(DAYS_IN)}."
                )
            elif not self.origin_is_date and layout.time_unit not in (None, "days"):
                problems.add(
                    f"{rows.source}, column '{name}': the origin is a number, which may or may not count days. "
                    "Save it as a date, or remove `time_unit` to keep the numbers' own unit."
                )

    def elapsed(self, rows: Rows, name: str) -> Array:
        """NaN where blank, and infinity where a problem has been reported or the origin is missing."""
        values, is_date = self._read(rows, name)
        if is_date and not self.origin_is_date:
            self.problems.add(
                f"{rows.source}, column '{name}': it holds dates, so the dataset needs an `origin` column of "
                "dates (each subject's time zero) and a `time_unit`."
            )
            return np.where(np.isnan(values), np.nan, np.inf)
        if self.origin is None:
            return values
        if self.origin_is_date and not is_date:
            advice = "Format them as dates."
            serial = np.isfinite(values) & (values > 20_000) & (self.layout.time_unit != "hours")
            self.problems.check(rows, name, serial, "numbers that look like a spreadsheet's dates", advice)
            return values
        origin = self.origin[rows.subject]
        usable = np.isfinite(origin) & np.isfinite(values)
        unit = DAYS_IN[self.layout.time_unit or "days"] if is_date else 1.0
        # Rounding to whole seconds keeps equal gaps equal, whatever their dates.
        gap = np.where(usable, values, 0.0) - np.where(usable, origin, 0.0)
        gap = np.round(gap * 86400) / 86400 if is_date else np.round(gap, 10)
        return np.where(usable, gap / unit, np.where(np.isnan(values), np.nan, np.inf))

    def _read(self, rows: Rows, name: str) -> tuple[Array, bool]:
        column = _column(rows, name)
        if column.kind == "date" and not column.doubt:
            return column.values, True
        if not _is_date_text(column):
            return numbers(rows, name, column, self.problems), False
        order = self.orders[rows.source]
        if order is None:
            return np.where(column.missing, np.nan, np.inf), True
        days = to_days(column, order)
        advice = "Write them like the others, or as 2024-01-31."
        self.problems.check(rows, name, np.isinf(days), "text that is not a date", advice, column.show)
        return days, True

    def _order(self, source: str, places: Sequence[Place]) -> str | None:
        columns = [_column(rows, name) for rows, name in places if rows.source == source]
        columns = [column for column in columns if _is_date_text(column)]
        if self.layout.date_order or not columns:
            return self.layout.date_order or "ymd"
        orders, example = possible_orders(columns)
        if len(orders) == 1:
            return orders[0]
        self.problems.add(
            f"{source}: dates such as '{example}' could be day-first or month-first. "
            f"Set `date_order` to {' or '.join(orders)}."
        )
        return None


def _column(rows: Rows, name: str) -> Column:
    column = rows.find(name)
    assert column is not None
    return as_date_text(column)


def is_date(column: Column) -> bool:
    return column.kind == "date" or _is_date_text(as_date_text(column))


def _is_date_text(column: Column) -> bool:
    sample = column.levels[:: max(1, len(column.levels) // 50)]
    dates = sum(any(np.isfinite(parse_date(text, order)) for order in ORDERS) for text in sample)
    return not column.doubt and 2 * dates > len(sample)
