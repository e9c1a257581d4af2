"""An analysis in one line, for the report's first screen and for the terminal."""

import math
from dataclasses import dataclass

from pcmodels.errors import WARNING, is_warning
from pcmodels.report import numbers, wording
from pcmodels.report.naming import Labels, shown_effects
from pcmodels.report.numbers import Row

PLOT_WIDTH, PLOT_MARGIN = 130, 6
_CHECKS = {"unchecked": "not run", "passed": "passed", "failed": "failed"}


@dataclass(frozen=True)
class Headline:
    term: str
    effect: str
    interval: str
    measure: str
    status: str  # of the model check
    warnings: list[str]
    plot: tuple[float, ...]  # where the estimate and its limits lie, with no effect in the middle

    @classmethod
    def of(cls, summary: Row, labels: Labels, data_notes: tuple[str, ...] = ()) -> "Headline":
        status = wording.verdict(summary["checks"], summary["check"]["draws"], labels)[0]
        notes = (
            note
            for note in (*data_notes, *summary["notes"])
            if is_warning(note) or note.startswith("Dropped")
        )
        texts = (*summary["warnings"], *summary.get("curve_warnings", ()), *notes)
        warnings = list(dict.fromkeys(text.removeprefix(WARNING) for text in texts))
        if not (rows := shown_effects(summary, labels, "response")):
            return cls("no covariates", numbers.BLANK, "", "", status, warnings, ())
        effect, interval = numbers.effect_numbers(row := rows[0])
        values = [
            row[key] if math.isfinite(row[key]) else row["estimate"] for key in ("estimate", "lower", "upper")
        ]
        # Ratios share an axis from a quarter to four, unless they lie beyond it.
        reach = max(*map(abs, values), math.log(4) if row["scale"] == "ratio" else 1e-300)
        plot = tuple(
            round(PLOT_WIDTH / 2 + value / reach * (PLOT_WIDTH / 2 - PLOT_MARGIN), 1) for value in values
        )
        return cls(
            row["name"],
            effect,
            interval and f"({interval})",
            wording.measure(row, summary),
            status,
            warnings,
            plot,
        )

    @property
    def check(self) -> str:
        return _CHECKS[self.status]
