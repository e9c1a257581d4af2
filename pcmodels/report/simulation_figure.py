"""A simulation study in one figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pcmodels.report.numbers import Row
from pcmodels.report.style import GREY, MARKERS, colour, legend, new_figure, wrapped
from pcmodels.report.wording import cell_name

MOST_CELLS = 60
REFERENCE = {"bias": 0.0, "coverage": 0.95, "rejection": 0.05}


def simulation_figure(rows: Sequence[Row], varied: Sequence[str]) -> Figure | None:
    """Bias, coverage and rejection of the first response term, and the rejection rates of two tests."""
    first = next((row for row in rows if row["process"] == "response"), None)
    if first is None:
        return None
    tests = [
        term
        for term in dict.fromkeys(row["term"] for row in rows if row["process"] == "test")
        if term.startswith(("lack", "func"))
    ]
    wanted = [("response", first["term"], measure) for measure in REFERENCE][: 2 if tests else 3]
    wanted += [("test", term, "rejection") for term in tests[:2]]
    chosen = {key: [row for row in rows if (row["process"], row["term"]) == key[:2]] for key in wanted}
    chosen = {
        key: own for key, own in chosen.items() if np.isfinite([row.get(key[2], np.nan) for row in own]).any()
    }
    if not chosen:
        return None
    cells = list(dict.fromkeys(cell_name(row, varied) for row in rows))[:MOST_CELLS]
    estimators = list(dict.fromkeys(row["estimator"] for row in rows))
    figure = new_figure(1.6 + len(cells) * (0.12 + 0.07 * len(estimators)))
    spacing = {"wspace": 0.08}  # keeps the ticks of neighbouring panels apart
    axes, published = (
        figure.subplots(1, len(chosen), sharey=True, squeeze=False, gridspec_kw=spacing)[0],
        False,
    )
    for ax, ((process, term, measure), own) in zip(axes, chosen.items()):
        published |= _panel(ax, own, measure, cells, estimators, varied)
        ax.set_title(
            wrapped(f"{measure.capitalize()}: {term}" if process == "response" else f"Rejection: {term}", 20)
        )
    axes[0].set_yticks(range(len(cells)), cells if varied else [""])
    axes[0].set(ylim=(len(cells) - 0.5, -0.5), ylabel=wrapped(", ".join(varied), 12 + 3 * len(cells)))
    entries: dict[str, Any] = {
        name: Line2D([], [], color=colour(k), marker=MARKERS[k % len(MARKERS)], markersize=4)
        for k, name in enumerate(estimators)
    }
    if published:
        entries["in the paper"] = Line2D([], [], color="black", marker="x", linestyle="", markersize=4)
    legend(
        figure,
        list(entries.values()),
        list(entries),
        22,
        loc="outside lower center",
        ncols=min(len(entries), 5),
    )
    return figure


def _panel(
    ax: Axes, rows: list[Row], measure: str, cells: list[str], estimators: list[str], varied: Sequence[str]
) -> bool:
    ax.axvline(REFERENCE[measure], color=GREY, linewidth=0.8, linestyle=":")
    published = False
    for k, estimator in enumerate(estimators):
        own = [row for row in rows if row["estimator"] == estimator and cell_name(row, varied) in cells]
        places = (
            np.array([cells.index(cell_name(row, varied)) for row in own])
            + (k + 0.5) / len(estimators) * 0.7
            - 0.35
        )
        value, error, paper = (
            [row.get(name, np.nan) for row in own]
            for name in (measure, f"{measure}_mcse", f"published_{measure}")
        )
        marker = MARKERS[k % len(MARKERS)]
        ax.errorbar(
            value,
            places,
            xerr=1.96 * np.nan_to_num(error),
            fmt=marker,
            color=colour(k),
            markersize=3.5,
            linewidth=1,
        )
        ax.plot(paper, places, "x", color="black", markersize=4, markeredgewidth=0.8)
        published |= bool(np.isfinite(paper).any())
    ax.xaxis.set_major_locator(MaxNLocator(4))
    return published
