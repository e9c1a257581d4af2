"""An analysis in a few lines, for the report's first screen and for the terminal."""

import math
from dataclasses import dataclass

from pcmodels.errors import WARNING, is_warning
from pcmodels.report import numbers, wording
from pcmodels.report.naming import Labels, exposure_effects, label
from pcmodels.report.numbers import Row

PLOT_WIDTH, PLOT_MARGIN = 130, 6
_CHECKS = {"unchecked": "not run"}


@dataclass(frozen=True)
class Line:
    term: str
    effect: str
    interval: str = ""
    measure: str = ""
    plot: tuple[float, ...] = ()  # where the estimate and its limits lie, with no effect in the middle


@dataclass(frozen=True)
class Headline:
    lines: list[Line]  # each of the exposure's contrasts, and then any global test
    status: str  # of the model check
    warnings: list[str]

    @classmethod
    def of(cls, summary: Row, labels: Labels, data_notes: tuple[str, ...] = ()) -> "Headline":
        notes = (
            note
            for note in (*data_notes, *summary["notes"])
            if is_warning(note) or note.startswith("Dropped")
        )
        texts = (*summary["warnings"], *summary.get("curve_warnings", ()), *notes)
        warnings = list(dict.fromkeys(text.removeprefix(WARNING) for text in texts))
        return cls(_lines(summary, labels), wording.verdict(summary, labels)[0], warnings)

    @property
    def check(self) -> str:
        return _CHECKS.get(self.status, self.status)


def _lines(summary: Row, labels: Labels) -> list[Line]:
    exposure, rows = summary["exposure"], exposure_effects(summary, labels)
    if not rows:
        return [
            Line(
                f"{label(exposure['name'], labels)} (in the strata)" if exposure else "no covariates",
                numbers.BLANK,
            )
        ]
    limits = [
        [row[key] if math.isfinite(row[key]) else row["estimate"] for key in ("estimate", "lower", "upper")]
        for row in rows
    ]
    # Ratios share an axis from a quarter to four, unless they lie beyond it.
    least = math.log(4) if rows[0]["scale"] == "ratio" else 1e-300
    reach = max(least, *(abs(value) for own in limits for value in own))
    lines = []
    for row, values in zip(rows, limits):
        effect, interval = numbers.effect_numbers(row)
        places = (PLOT_WIDTH / 2 + value / reach * (PLOT_WIDTH / 2 - PLOT_MARGIN) for value in values)
        plot = tuple(round(place, 1) for place in places if math.isfinite(place))
        lines.append(
            Line(row["name"], effect, interval and f"({interval})", wording.measure(row, summary), plot)
        )
    if exposure and (test := exposure["test"]) and not math.isnan(test["p_value"]):
        lines.append(
            Line(
                f"{label(exposure['name'], labels)}: global test", f"p {numbers.p_relation(test['p_value'])}"
            )
        )
    return lines
