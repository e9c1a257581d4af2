"""Seeded random studies, and real ones."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.settings import declaration
from pcmodels.models.registry import MODELS, model_class
from pcmodels.runtime.arrays import previous_in_group
from pcmodels.simulation.generator import poisson_points

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("PCMODELS_TEST_DATA") or ROOT.parent / "shared" / "data").absolute()
CASES = ROOT / "tests" / "cases"
EVERY_MODEL = [*MODELS, "minimal"]
BLADDER_FORMULA = "new_tumours ~ thiotepa + log1p(initial_tumours)"


def shared(name):
    path = SHARED / name
    if not path.exists():
        if SHARED.is_dir() or os.environ.get("PCMODELS_TEST_DATA"):
            pytest.fail(f"{path} is missing")
        pytest.skip(f"needs {name}, in the folder that PCMODELS_TEST_DATA names")
    return path


def bladder_keys():
    return {
        "visits": str(shared("bladder_visits.csv")),
        "subjects": str(shared("bladder_subjects.csv")),
        "id": "id",
        "time": "month",
        "counts": ["new_tumours"],
        "followup": "last_visit",
        "terminal": "died",
    }


def bladder():
    return pcm.read_study(**bladder_keys())


def skin():
    return pcm.read_study(
        visits=shared("skinTumor.csv"), id="id", time="time", counts=["countBC", "countSC", "count"]
    )


def readmission(**keys):
    """In years."""
    rows = pd.read_csv(shared("readmission.csv"))
    rows[["t.start", "t.stop"]] /= 365.25
    return pcm.Study.from_frames(
        events=rows, id="id", start="t.start", time="t.stop", event="event", terminal="death", **keys
    )


def heart_failure(**keys):
    return pcm.read_study(
        events=shared("hfaction.csv"),
        id="id",
        time="time",
        time_unit="years",
        event={"column": "status", "values": [1]},
        terminal={"column": "status", "values": [2]},
        **keys,
    )


def r_values(dataset, method):
    values = pd.read_csv(shared("r_values.csv"))
    chosen = values[(values.dataset == dataset) & (values.method == method)]
    assert len(chosen)
    return chosen


def random_tables(
    seed, n=40, *, ties=False, deaths=True, varying=False, kind="visits", rate=1.2, late=False, shape=3
):
    """Keys for Study.from_frames. Some subjects are never seen. `lab` changes over time if `varying`."""
    rng = np.random.default_rng(seed)
    rounded = (lambda t: np.ceil(t * 2) / 2) if ties else (lambda t: t)
    arm, age, frailty = rng.integers(0, 2, n), rng.normal(60, 8, n), rng.gamma(shape, 1 / shape, n)
    death = rng.exponential(1 / (0.25 * frailty * np.exp(0.4 * arm + 0.03 * (age - 60))))
    censoring = rng.uniform(2, 6, n)
    followup = rounded(np.minimum(death, censoring))
    subjects = pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "arm": arm,
            "age": age,
            "dose": rng.integers(0, 4, n),
            "site": rng.permutation(np.resize(["north", "south", "west"], n)),
            "lab": rng.normal(size=n),
            "end": followup,
            "died": (death < censoring) & deaths,
        }
    )
    rows, changes = [], []
    for i in range(n):
        size = rng.poisson(rate * frailty[i] * followup[i] * np.exp(0.3 * arm[i]))
        times = np.unique(rounded(rng.uniform(0, followup[i], size)))
        gaps = np.diff(times, prepend=0) * frailty[i]
        for t, a, b in zip(times, rng.poisson(gaps * np.exp(-0.3 * arm[i])), rng.poisson(gaps)):
            rows.append((i + 1, t, a, b, np.sqrt(t) + arm[i] + frailty[i] + rng.normal()))
        changes += [(i + 1, t, rng.normal()) for t in np.unique(rounded(rng.uniform(0, 6, rng.poisson(2))))]
    extra = np.random.default_rng([seed, 1])  # a stream of its own, for the columns that describe a design
    subjects = subjects.assign(
        copies=extra.integers(1, 4, n), ward=extra.integers(12, size=n), days=extra.uniform(0.5, 2, n)
    )
    table = pd.DataFrame(rows, columns=["id", "t", "a", "b", "y"])
    keys = {"subjects": subjects, "id": "id", "time": "t", "followup": "end", "terminal": "died"}
    keys |= {"visits": table, "counts": ["a", "b"]} if kind == "visits" else {"events": table[["id", "t"]]}
    if late:
        subjects["entry"] = np.floor(followup * extra.uniform(0, 1.2, n) * extra.integers(2, size=n)) / 2
        keys |= {"entry": "entry", "outside": "drop"}
    return keys | ({"changes": pd.DataFrame(changes, columns=["id", "t", "lab"])} if varying else {})


def model_tables(model, seed=9, n=90, **options):
    """A model that estimates a variance by likelihood gets enough of it to stay off the bound."""
    about = declaration(model_class(model))
    shape = 0.6 if about.variance == "likelihood" else 3
    return random_tables(seed, n, kind=about.kind, **{"ties": True, "shape": shape} | options)


def random_study(seed, n=40, **options):
    return pcm.Study.from_frames(**random_tables(seed, n, **options))


def column(fit, name, process=None):
    table = fit.table()
    return (table if process is None else table[table.process == process])[name].to_numpy()


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def analysis_settings(model, right):
    """Settings that suit the random studies, for any model in the registry."""
    about = declaration(model_class(model))
    left = {"count": "a", "counts": "a + b", "numeric": "y", "event": "event"}[about.response]
    history = {"history": ["visits_before"]} if model == "longitudinal" else {}
    return {"formula": f"{left} ~ {right}", "resamples": 30} | history


def has(name, ability):
    return issubclass(declaration(model_class(name)).estimator, ability)


QUARTERLY = "count ~ arm + z1 + z2 + z3 + z4 + z5"
QUARTERLY_EFFECTS = {
    "response": [-0.3, 0.2, 0.1, 0.0, -0.1, 0.15],
    "visits": [0.2, 0.1, 0.0, -0.1, 0.05, 0.0],
    "terminal": [-0.3, 0.4, 0.2, -0.2, 0.1, 0.0],
}


def quarterly(n, seed=1, *, skewed=False, tied=False, deaths=None, curvature=0.0, sites=1):
    """Up to three years of quarterly visits, most of them missed. The frail come more, count more and die sooner.

    With `skewed`, z1 is lognormal and strongly affects death. With `tied`, every time is a whole quarter and the
    covariates are whole numbers. `deaths` is about how many die, and `curvature` the effect on counts of z1 squared.
    """
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.integers(2, size=n), rng.normal(size=(n, 5))])
    x[:, 1] = np.exp(x[:, 1]) - 1 if skewed else x[:, 1]
    x = x.round(0 if tied else 4)
    beta, gamma, eta = map(np.array, QUARTERLY_EFFECTS.values())
    if skewed:
        beta[1], gamma[1], eta[1] = 0.05, 0.0, 0.8
    error = np.log(rng.exponential(size=n))
    death = np.exp(error - x @ eta) / (0.15 if deaths is None else deaths / n / 2.2)
    censoring = np.minimum(rng.uniform(1, 4, n), 3.0)
    if tied:
        death, censoring = np.ceil(4 * death) / 4, np.ceil(4 * censoring) / 4
    followup, frailty = np.minimum(death, censoring), 1 / (1 + np.exp(error))
    due = np.arange(1, 13) / 4 + (0 if tied else rng.uniform(-0.1, 0.1, (n, 12)))
    chance = (0.3 + 0.3 * frailty) * np.exp(x @ gamma)
    subject, quarter = np.nonzero((rng.random((n, 12)) < chance[:, None]) & (due <= followup[:, None]))
    time = np.broadcast_to(due, (n, 12))[subject, quarter]
    rate = (0.5 + 2 * frailty) * rng.gamma(4, 0.25, n) * np.exp(x @ beta + curvature * x[:, 1] ** 2)
    counts = rng.poisson(rate[subject] * (time - previous_in_group(subject, time)))
    columns = dict(zip(("arm", "z1", "z2", "z3", "z4", "z5"), x.T)) | {"site": rng.integers(sites, size=n)}
    subjects = pd.DataFrame(
        {"id": np.arange(n), "followup": followup, "terminal": death <= censoring} | columns
    )
    visits = pd.DataFrame({"id": subject, "time": time, "count": counts})
    keys = {"id": "id", "time": "time", "followup": "followup", "terminal": "terminal", "counts": "count"}
    return pcm.Study.from_frames(subjects=subjects, visits=visits, **keys)


def crossing_hazards(n, seed):
    """The treated die four times as fast at first, and then more slowly. Their log ratio of mean counts is -0.5."""
    rng = np.random.default_rng(seed)
    x, frailty = np.arange(n) % 2, rng.exponential(size=n)
    latent, censoring = rng.exponential(4 / frailty), rng.uniform(2, 5, n)
    death = np.where(x == 1, np.where(latent < 2, latent / 4, 0.5 + (latent - 2) / 0.35), latent)
    followup = np.minimum(death, censoring)
    subject, place = poisson_points(rng, 2 * frailty * followup)
    time = place * followup[subject]
    counts = rng.poisson(
        (2 * frailty * np.exp(-0.5 * x))[subject] * (time - previous_in_group(subject, time))
    )
    subjects = pd.DataFrame({"id": np.arange(n), "followup": followup, "terminal": death < censoring, "x": x})
    visits = pd.DataFrame({"id": subject, "time": time, "count": counts})
    keys = {"id": "id", "time": "time", "followup": "followup", "terminal": "terminal", "counts": "count"}
    return pcm.Study.from_frames(subjects=subjects, visits=visits, repeated="keep", **keys)
