"""The report's figures of data and analyses. Each is None where there is nothing to show."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pcmodels.inference.supremum import LackOfFit, ResidualPath
from pcmodels.report import panels, wording
from pcmodels.report.style import legend, new_figure, wrapped
from pcmodels.report.wording import Labels, Row
from pcmodels.runtime.arrays import Array, Arrays

LINE_INCHES = 0.15
MOST_FOREST_ROWS = 40
MOST_RESIDUAL_PANELS = 24
# A heading, the rows, their names and the axis's title.
ForestPanel = tuple[str, Sequence[Row], Sequence[str], str]


def _forests(parts: Sequence[ForestPanel]) -> Figure:
    heights = [panels.row_heights(names).sum() * LINE_INCHES for _, _, names, _ in parts]
    texts = [
        wrapped(heading, 62).count("\n") + wrapped(title, 62).count("\n") for heading, _, _, title in parts
    ]
    figure = new_figure(sum(heights) + 0.9 * len(parts) + LINE_INCHES * sum(texts))
    figure.set_layout_engine("constrained", h_pad=0.1)
    axes = figure.subplots(len(parts), squeeze=False, height_ratios=heights)[:, 0]
    for ax, (heading, rows, names, title) in zip(axes, parts):
        panels.forest(ax, rows, names, title)
        ax.set_title(wrapped(heading, 56), fontweight="bold")
    return figure


def forest(summary: Row, labels: Labels) -> Figure | None:
    parts: list[ForestPanel] = []
    for process, group in itertools.groupby(summary["estimates"], key=lambda row: row["process"]):
        every = list(group)
        if all(row["se"] == 0 for row in every):  # fixed by design, as with scheduled visits
            continue
        rows = every[:MOST_FOREST_ROWS]
        heading = wording.PROCESSES.get(process, process) + f" (first {len(rows)} terms)" * (
            len(rows) < len(every)
        )
        names = [wording.label(row["term"], labels, summary["contrasts"]) for row in rows]
        parts.append((heading, rows, names, wording.axis_title(rows[0], summary, labels)))
    return _forests(parts) if parts else None


def comparison(summaries: Mapping[str, Row], terms: Sequence[str], labels: Labels) -> Figure:
    """For each term, its effect in each analysis that has it."""
    parts: list[ForestPanel] = []
    for term in terms:
        found = [
            (name, s, row)
            for name, s in summaries.items()
            for row in s["estimates"]
            if (row["process"], row["term"]) == ("response", term)
        ]
        names = [f"{name} ({_allowance(summary)})" for name, summary, _ in found]
        _, summary, row = found[0]
        title = "Ratio" if row["scale"] == "ratio" else "Difference"
        title += (
            f" in {wording.response_label(summary, labels)}"
            if row["scale"] != "ratio" and summary["records"] == "visits"
            else ""
        )
        title += (
            f" in events {wording.per_time(summary)}"
            if row["scale"] != "ratio" and summary["records"] == "events"
            else ""
        )
        parts.append(
            (wording.label(term, labels, summary["contrasts"]), [row for *_, row in found], names, title)
        )
    return _forests(parts)


def _allowance(summary: Row) -> str:
    return f"allows for {' and '.join(summary['allows_for'])}" if summary["allows_for"] else "no allowance"


def curve_grid(
    bands: Mapping[str, tuple[Array, Array]], names: Sequence[str], unit: str | None, paired: bool = False
) -> Figure | None:
    """A panel for each title in `bands`, from its times and values, with one legend. `paired` panels share a scale."""
    if not bands:
        return None
    columns = min(len(bands), 2)
    rows = math.ceil(len(bands) / columns)
    figure = new_figure(
        max(3.0 * rows, LINE_INCHES * sum(wrapped(name, 24).count("\n") + 1.5 for name in names))
    )
    for position, (title, (times, values)) in enumerate(bands.items(), start=1):
        ax = figure.add_subplot(
            rows, columns, position, sharey=figure.axes[-1] if paired and position % 2 == 0 else None
        )
        panels.bands(ax, times, values, names, title, unit, key=False)
        ax.set_title(wrapped(title, 36 if columns > 1 else 80))
    if len(names) > 1:
        legend(figure, list(ax.lines), list(names), 24, loc="outside right upper")
    return figure


def residuals(check: LackOfFit, summary: Row, labels: Labels) -> Figure | None:
    if not check.by_covariate:
        return None
    shown = list(check.by_covariate.items())[:MOST_RESIDUAL_PANELS]
    titles = [_residual_title(term, path, summary, labels) for term, path in shown]
    columns = min(len(shown), 3)
    rows, extra = math.ceil(len(shown) / columns), max(wrapped(title, 30).count("\n") for title in titles)
    figure = new_figure(2.3 + rows * (1.7 + LINE_INCHES * extra))
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[1.4] + [1] * rows)
    panels.residuals(figure.add_subplot(grid[0, :]), check.by_time, panels.time_title(summary["time_unit"]))
    for position, ((_, path), title) in enumerate(zip(shown, titles)):
        panels.residuals(figure.add_subplot(grid[1 + position // columns, position % columns]), path, title)
    figure.supylabel("Cumulative residual", fontsize=9)
    return figure


def _residual_title(term: str, path: ResidualPath, summary: Row, labels: Labels) -> str:
    contrast = summary["contrasts"].get(term, {})
    if term.endswith("]") and "level" in contrast:
        return f"Time, where {wording.label(contrast['name'], labels)} is not {contrast['level']}"
    return panels.residual_title(wording.label(term, labels), path)


def timeline(sample: Arrays, groups: Sequence[str], about: Mapping[str, Any]) -> Figure:
    figure = new_figure(float(np.clip(1.2 + 0.045 * len(sample["followup"]), 3.0, 5.2)))
    panels.timeline(figure.add_subplot(), sample, groups, about["time_unit"], about["kind"], key=figure)
    return figure
