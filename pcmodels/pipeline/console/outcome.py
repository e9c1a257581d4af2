"""A finished run in a few lines: the main estimates, what went wrong, and where the report is."""

import itertools
import re
import unicodedata
from pathlib import Path

from pcmodels.errors import WARNING, counted, is_warning, shorten
from pcmodels.pipeline.planning.run import Run
from pcmodels.report.overview import Headline
from pcmodels.runtime.bundles import read_bundle
from pcmodels.runtime.files import read_json

MOST_ERROR_LINES, WIDEST = 20, 220


def outcome_lines(run: Run, errors: str, most: int, home: Path) -> list[str]:
    plan, finished = run.plan, run.made() | run.written()
    labels, rows, warnings = plan.config.presentation()["labels"], [], []
    for name in plan.config.datasets:
        if (path := plan.results / "data" / name / "description" / "description.parquet") in finished:
            warnings += [(name, note) for note in read_bundle(path)[1]["notes"] if is_warning(note)]
    for name in plan.models:
        folder = plan.results / "analyses" / name
        if folder / "summary.json" in finished:
            summary, checks = read_json(folder / "summary.json"), folder / "stages" / "lack_of_fit.parquet"
            found = read_bundle(checks)[1] if checks in finished else {"tests": []}
            if (curves := folder / "stages" / "curves.parquet") in finished:
                summary["curve_warnings"] = read_bundle(curves)[1].get("warnings", [])
            line = Headline.of(
                summary | {"checks": found["tests"], "check": found.get("plain", {"draws": 0})}, labels
            )
            for place, own in enumerate(line.lines):
                first, last = ("", "") if place else (name, line.check)
                rows.append(
                    [first, shorten(own.term, 60), f"{own.effect} {own.interval}".strip(), own.measure, last]
                )
            warnings += [(name, text) for text in line.warnings]

    def shown(path: Path) -> Path:
        return path if path.is_absolute() or Path.cwd() == home else path.absolute()

    report, ending = (
        plan.results / "report.html",
        [f"Snakemake's log: {shown(plan.results / 'logs' / 'snakemake.log')}"] * bool(errors),
    )
    if report in finished or run.has_partial_report:
        ending.append(
            f"Report: {shown(report)}" + (", which names what failed" if errors else " (and report.docx)")
        )
    errors = re.sub(r"Traceback \(most recent call last\):\n( .*\n)*", "", errors)
    failures = _at_most([line for line in errors.splitlines() if line], MOST_ERROR_LINES, "line", "the logs")
    room = most - len(ending) - len(failures) - 4
    cautions = [shorten(f"Warning ({name}): {text.removeprefix(WARNING)}", WIDEST) for name, text in warnings]
    cautions = _at_most(cautions, max(room - len(rows), room // 3), "warning", "the report")
    table = (
        _aligned([["analysis", "main term", "effect (95% CI)", "as", "model check"], *rows]) if rows else []
    )
    table = _at_most(table, room + 1 - len(cautions), "row", "the report")
    return list(itertools.chain(*([*part, ""] for part in (table, cautions, failures, ending) if part)))[:-1]


def _at_most(lines: list[str], most: int, noun: str, where: str) -> list[str]:
    most = max(most, 1)
    return (
        lines
        if len(lines) <= most
        else [*lines[: most - 1], f"See {where} for {counted(len(lines) - most + 1, 'more ' + noun)}."]
    )


def _aligned(rows: list[list[str]]) -> list[str]:
    def width(text: str) -> int:
        return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text)

    widths = [max(map(width, column)) for column in zip(*rows)]
    lines = ("  ".join(text + " " * (size - width(text)) for text, size in zip(row, widths)) for row in rows)
    return [line.replace("\u2212", "-").rstrip() for line in lines]
