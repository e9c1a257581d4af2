"""Collecting every problem in the data, so that all are reported at once."""

from collections.abc import Callable

import numpy as np

from pcmodels.errors import DataError, counted, shorten
from pcmodels.runtime.arrays import Array
from pcmodels.study.rows import Rows

EXAMPLES = 10


class Problems:
    def __init__(self, ids: Array | None = None) -> None:
        self.ids = ids
        self.found: list[str] = []

    def add(self, message: str) -> None:
        if message not in self.found:
            self.found.append(message)

    def check(
        self,
        rows: Rows,
        column: str,
        bad: Array,
        what: str,
        advice: str,
        show: Callable[[int], str] | None = None,
    ) -> bool:
        """Report the rows marked `bad`, and say whether there were any. `show` describes one of them."""
        positions = np.flatnonzero(bad)
        if not len(positions):
            return False
        lines = [f"{rows.source}, column '{column}': {what} ({counted(len(positions), 'row')}). {advice}"]
        for position in positions[np.argsort(rows.line[positions], kind="stable")[:EXAMPLES]]:
            subject = rows.subject[position]
            who = f", subject {shorten(self.ids[subject])}" if self.ids is not None and subject >= 0 else ""
            detail = f": {show(int(position))}" if show else ""
            lines.append(f"    row {rows.line[position]}{who}{detail}")
        if len(positions) > EXAMPLES:
            lines.append(f"    and {len(positions) - EXAMPLES:,} more")
        self.add("\n".join(lines))
        return True

    def raise_any(self, kind: type[DataError] = DataError) -> None:
        if len(self.found) == 1:
            raise kind(self.found[0])
        if self.found:
            raise kind(
                "\n".join([f"{len(self.found)} problems in the data:", *(f"- {text}" for text in self.found)])
            )
