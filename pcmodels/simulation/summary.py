"""Summaries of replicates, with their Monte Carlo errors, beside published figures."""

import csv
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcmodels.errors import ConfigError, suggestion
from pcmodels.fitting.model import Model
from pcmodels.runtime.arrays import Array
from pcmodels.settings.values import Count, checked
from pcmodels.simulation.experiment import Experiment, Grid
from pcmodels.simulation.generator import Generator
from pcmodels.simulation.runner import FAILURE, TEST, Replicates, run_replicates

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("bias", "sse", "mean_se", "coverage", "wald_coverage", "rejection")
PUBLISHED = ("bias", "abs_bias", "sse", "mean_se", "coverage", "rejection")
LABELS = ("estimator", "process", "term")
Z_95 = 1.959963984540054


def simulate(
    generator: Generator,
    estimators: Mapping[str, Model],
    *,
    grid: Grid | None = None,
    replicates: int = 1000,
    draws: int = 0,
    functional_form: bool = False,
    seed: int = 1,
) -> "pd.DataFrame":
    """Fit every estimator to many simulated studies, and summarise. Intervals are at 95% and tests at 5%.

    Args:
        generator: the kind of study, with its fixed parameters.
        estimators: models, by the names that the result gives them.
        grid: lists of the generator's parameters. Every combination is a cell; a list of grids is joined.
        replicates: studies in each cell.
        draws: for each fit's lack-of-fit test; 0 skips it.
        functional_form: whether to test each fit's functional form.
        seed: fixes every study and draw.

    Returns:
        A row for each cell, estimator and term, with `truth`, `replicates`, `failed`, `bias`, `sse`, `mean_se`,
        `coverage`, `wald_coverage` and `rejection`, and each measure's Monte Carlo error.

    Raises:
        ConfigError: the grid names a parameter that the generator lacks, or gives it a wrong value; or a size
            is over its limit.

    Example:
        >>> models = {"pseudo": pcm.PanelPseudo("count ~ x")}
        >>> pcm.simulate(pcm.JointPanelGenerator(), models, grid={"n": [50, 100]}, replicates=5).n.tolist()
        [50, 100]
    """
    import pandas as pd

    experiment = Experiment.of(generator, grid or {}, estimators, draws, seed, functional_form)
    replicates = checked("replicates", replicates, Count)
    experiment.check_replicates(replicates)
    results = run_replicates(experiment, range(replicates))
    return pd.DataFrame(summarise(experiment, results), columns=summary_columns(experiment, published=False))


def summary_columns(experiment: Experiment, *, published: bool) -> list[str]:
    measures = [name + suffix for name in MEASURES for suffix in ("", "_mcse")]
    printed = [f"published_{name}" for name in PUBLISHED] if published else []
    return [*experiment.varied, *LABELS, "truth", "replicates", "failed", *measures, *printed]


def summarise(
    experiment: Experiment, results: Replicates, published: Path | None = None
) -> list[dict[str, Any]]:
    figures = [] if published is None else _read_published(published, experiment.cells[0])
    total, rows = len(np.unique(results.index[:, 1])), []
    for position, cell in enumerate(experiment.cells):
        in_cell = results.index[:, 0] == position
        keys, values = results.index[in_cell, 2], results.values[in_cell]
        for label in experiment.models:
            own = [
                k for k in np.unique(keys) if results.keys[k][0] == label and results.keys[k][1] != FAILURE
            ]
            base = {name: getattr(cell, name) for name in experiment.varied} | {"estimator": label}
            if not own:
                rows.append(base | {"process": "", "term": "", "replicates": 0, "failed": total})
            for key in own:
                _, process, term = results.keys[key]
                found = values[keys == key]
                found = found[np.isfinite(found[:, -1 if process == TEST else 0])]
                truth = cell.truth.get((process, term), np.nan)
                row = base | {"process": process, "term": term, "truth": truth}
                row |= {"replicates": len(found), "failed": total - len(found)} | _measures(found, truth)
                rows.append(row | _published_for(figures, vars(cell) | row))
    return rows


def failures(results: Replicates) -> list[str]:
    counts = Counter(results.index[:, 2].tolist())
    return [
        f"{label}, {counts[k]:,} times: {why}."
        for k, (label, kind, why) in enumerate(results.keys)
        if kind == FAILURE
    ]


def _measures(values: Array, truth: float) -> dict[str, float]:
    estimate, se, lower, upper, p_value = values.T
    error, has_interval = estimate - truth, np.isfinite(lower + truth)
    samples = {
        "bias": error,
        "mean_se": se,
        "coverage": np.where(has_interval, (lower <= truth) & (truth <= upper), np.nan),
        "wald_coverage": np.where(has_interval, np.abs(error) <= Z_95 * se, np.nan),
        "rejection": np.where(np.isfinite(p_value), p_value < 0.05, np.nan),
    }
    measures = {}
    for name, sample in samples.items():
        measures[name], measures[f"{name}_mcse"] = _mean_and_error(sample[np.isfinite(sample)])
    if len(estimate) > 1 and np.isfinite(estimate).all() and np.ptp(estimate) > 0:
        sse = float(estimate.std(ddof=1))
        measures |= {
            "sse": sse,
            "sse_mcse": _mean_and_error((estimate - estimate.mean()) ** 2)[1] / (2 * sse),
        }
    return measures


def _mean_and_error(sample: Array) -> tuple[float, float]:
    mean = float(sample.mean()) if len(sample) else np.nan
    return mean, float(sample.std(ddof=1) / np.sqrt(len(sample))) if len(sample) > 1 else np.nan


def _read_published(path: Path, cell: Generator) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    known = [*vars(cell), *LABELS, *PUBLISHED]
    for name in rows[0] if rows else ():
        if name not in known:
            raise ConfigError(f"{path} has an unknown column '{name}'. {suggestion(name, known)}")
    return rows


def _published_for(figures: list[dict[str, str]], row: dict[str, Any]) -> dict[str, float]:
    def matches(name: str, text: str) -> bool:
        return (
            name in PUBLISHED
            or not text
            or row[name] == (text if isinstance(row[name], str) else float(text))
        )

    found = next((figure for figure in figures if all(matches(*item) for item in figure.items())), {})
    return {f"published_{name}": float(found[name]) for name in PUBLISHED if found.get(name)}
