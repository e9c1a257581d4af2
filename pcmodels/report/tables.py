"""The report's tables, as text that the HTML page and LaTeX both show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pcmodels.report import wording
from pcmodels.report.wording import Labels, Row, cell_name, fixed, number

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2212": "$-$",
    "\u2013": "--",
    "\n": " ",
}
_TESTS = {
    "lack_of_fit": "Lack of fit (supremum of cumulative residuals)",
    "functional_form": "Linear effect of",
    "history": "No effect of earlier visits",
    "direct_and_indirect": "No effect, direct or through visits, of",
    "constant_effect": "The same effect in every period, of",
    "common_effects": "Effects common to all types",
}


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    rows: list[list[str]]  # a row of one cell is a subheading
    text_columns: int = 1

    def latex(self) -> str:
        """A tabular that needs the packages booktabs and fontenc (T1)."""

        def line(cells: list[str]) -> str:
            escaped = ["".join(_LATEX.get(char, char) for char in cell) for cell in cells]
            if len(cells) == 1 and len(self.header) > 1:
                return rf"\multicolumn{{{len(self.header)}}}{{l}}{{\emph{{{escaped[0]}}}}} \\"
            return " & ".join(escaped) + r" \\"

        alignment = "l" * self.text_columns + "r" * (len(self.header) - self.text_columns)
        top = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(self.header), r"\midrule"]
        return "\n".join([*top, *map(line, self.rows), r"\bottomrule", r"\end{tabular}", ""])


def estimates(summary: Row, labels: Labels) -> TextTable:
    rows, process = [], None
    for row in summary["estimates"]:
        if row["process"] != process:
            process, title = row["process"], wording.axis_title(row, summary, labels)
            rows.append([f"{wording.PROCESSES.get(process, process)}: {title[0].lower()}{title[1:]}"])
        effect, interval = wording.effect_numbers(row)
        name = wording.label(row["term"], labels, summary["contrasts"])
        rows.append(
            [
                name,
                effect,
                interval or "\u2013",
                number(row["estimate"]),
                number(row["se"]),
                wording.p_value(row["p_value"]),
            ]
        )
    return TextTable(["Term", "Effect", "95% CI", "Coefficient", "SE", "p"], rows)


def tests(found: Sequence[Row], draws: int, summary: Row, labels: Labels) -> TextTable:
    rows = []
    for test in found:
        kind, _, term = test["test"].partition(": ")
        p_value = wording.p_value(test["p_value"], draws if kind == "lack_of_fit" else 1000)
        rows.append(
            [
                f"{_TESTS.get(kind, kind)} {wording.label(term, labels, summary['contrasts'])}".strip(),
                number(test["statistic"]),
                p_value,
            ]
        )
    return TextTable(["Test", "Statistic", "p"], rows)


def plain(rows: Sequence[Row]) -> TextTable:
    return TextTable(list(rows[0]), [list(map(str, row.values())) for row in rows])


def groups(about: Row, labels: Labels) -> TextTable:
    columns = about["groups"]
    unit = f" ({about['time_unit']})" if about["time_unit"] else ""

    def counts(key: str) -> list[str]:
        return [f"{column[key]:,.0f}" for column in columns]

    rows = [["Subjects", *counts("subjects")]]
    if about["kind"] == "visits":
        rows += [["Visits", *counts("visits")], ["Subjects never seen after time 0", *counts("unseen")]]
    for name in columns[0]["events"]:
        title = (
            "Events"
            if about["kind"] == "events" and name not in labels
            else f"Events: {wording.label(name, labels)}"
        )
        rows.append([title, *(f"{column['events'][name]:,.0f}" for column in columns)])
    rows.append(["Terminal events", *counts("deaths")])
    rows.append([f"Time at risk{unit}", *(number(column["time_at_risk"]) for column in columns)])
    spreads = ["{1} ({0} to {2})".format(*map(number, column["followup"])) for column in columns]
    rows.append([f"Follow-up{unit}, median (quartiles)", *spreads])
    return TextTable(
        [wording.label(about["group"] or "", labels), *(column["label"] for column in columns)], rows
    )


def simulation(found: Sequence[Row], varied: Sequence[str]) -> TextTable:
    """Monte Carlo errors are in round brackets, and published figures in square ones."""

    def cell(row: Row, measure: str) -> str:
        value, error = row.get(measure, math.nan), row.get(f"{measure}_mcse", math.nan)
        text = fixed(value) + ("" if math.isnan(error) else f" ({fixed(error)})")
        if measure == "bias" and "published_abs_bias" in row:
            return f"{text} [size {fixed(row['published_abs_bias'])}]"
        return text + (f" [{fixed(row[f'published_{measure}'])}]" if f"published_{measure}" in row else "")

    measures = {
        "bias": "Bias",
        "sse": "SSE",
        "mean_se": "Mean SE",
        "coverage": "Coverage",
        "rejection": "Rejection",
    }
    rows = []
    for key in dict.fromkeys((row["estimator"], row["process"], row["term"]) for row in found):
        rows.append([f"{key[0]}: {key[1]}, {key[2]}" if key[1] else f"{key[0]}: every fit failed"])
        for row in (row for row in found if (row["estimator"], row["process"], row["term"]) == key):
            rows.append(
                [cell_name(row, varied), *(cell(row, measure) for measure in measures), f"{row['failed']:,}"]
            )
    return TextTable([", ".join(varied) or "Cell", *measures.values(), "Failed"], rows)
