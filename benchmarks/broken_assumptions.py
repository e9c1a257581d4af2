"""Studies that break a model's assumptions: how often the interval covers, or else the fit warns of that cause.

`python -m benchmarks.broken_assumptions REPLICATES [WORD]` runs the designs whose names have that word.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pcmodels as pcm
from tests import studies

Random = np.random.Generator
Outcome = tuple[pcm.Fit, float]  # and the true coefficient of x
KEYS: dict[str, Any] = {"id": "id", "time": "t", "followup": "end", "terminal": "died", "repeated": "keep"}


def people_of(death: Any, censoring: Any, **columns: Any) -> pd.DataFrame:
    end = np.minimum(death, censoring)
    return pd.DataFrame({"id": np.arange(len(end)), "end": end, "died": death < censoring, **columns})


def times_of(rng: Random, rate: Any, people: pd.DataFrame) -> pd.DataFrame:
    end = people.end.to_numpy()
    who = np.repeat(people.id.to_numpy(), rng.poisson(rate * end))
    return pd.DataFrame({"id": who, "t": rng.random(len(who)) * end[who]}).sort_values(
        ["id", "t"], ignore_index=True
    )


def events_of(rng: Random, rate: Any, people: pd.DataFrame) -> pcm.Study:
    return pcm.Study.from_frames(events=times_of(rng, rate, people), subjects=people, **KEYS)


def counts_of(rng: Random, visit_rate: Any, rate: Any, people: pd.DataFrame) -> pcm.Study:
    rows = times_of(rng, visit_rate, people)
    rows["count"] = rng.poisson(rate[rows.id] * (rows.t - rows.groupby("id").t.shift(fill_value=0.0)))
    return pcm.Study.from_frames(visits=rows, subjects=people, counts=["count"], **KEYS)


def few_exposed(rng: Random, exposed: int, size: int = 1) -> Outcome:
    """In units of `size` subjects, of which there are 200, or 20 clusters."""
    units = 200 if size == 1 else 20
    unit = np.arange(units * size) // size
    people = people_of(np.inf, rng.uniform(2, 4, len(unit)), x=(unit < exposed) * 1, unit=unit)
    rate = 2 * rng.gamma(2, 0.5, len(unit)) * (1 if size == 1 else rng.gamma(8, 1 / 8, units)[unit])
    return pcm.RecurrentRate("event ~ x + cluster(unit)").fit(events_of(rng, rate, people)), 0.0


def many_terms(rng: Random, n: int, terms: int) -> Outcome:
    x, others = np.arange(n) % 2, {f"z{k}": rng.normal(size=n) for k in range(terms - 1)}
    people = people_of(rng.exponential(5 / np.exp(0.3 * x)), rng.uniform(2, 5, n), x=x, **others)
    study = counts_of(rng, 2.0, 1.5 * rng.gamma(2, 0.5, n) * np.exp(-0.5 * x), people)
    return pcm.PanelPseudo("count ~ x + " + " + ".join(others)).fit(study), -0.5


def heavy_tails(rng: Random, more: str, n: int = 400) -> Outcome:
    people = people_of(np.inf, rng.uniform(1, 3, n), x=np.arange(n) % 2)
    study = events_of(rng, rng.lognormal(0, 1.3, n) * np.exp(-0.3 * people.x.to_numpy()), people)
    return pcm.NegativeBinomial(f"event ~ x{more}").fit(study), -0.3


def begun_between_visits(rng: Random, growth: float, n: int = 1000) -> Outcome:
    """The baseline's cumulative rate is t ** growth."""
    begun = np.where(np.arange(n) % 2, rng.uniform(0, 12, n), np.inf)
    who, t = np.repeat(np.arange(n), 4), np.tile([3.0, 6, 9, 12], n)

    def mean(until: Any) -> Any:
        before = np.minimum(until, begun[who]) ** growth
        return 3.6 / 12**growth * (before + np.exp(-1) * (until**growth - before))

    rows = pd.DataFrame(
        {"id": who, "t": t, "count": rng.poisson(rng.gamma(2, 0.5, n)[who] * (mean(t) - mean(t - 3)))}
    )
    changes = pd.DataFrame({"id": np.arange(1, n, 2), "t": begun[1::2], "x": 1})
    people = people_of(np.inf, np.full(n, 12.0), x=0)
    study = pcm.Study.from_frames(visits=rows, subjects=people, changes=changes, counts=["count"], **KEYS)
    return pcm.PanelRate("count ~ x").fit(study), -1.0


def censored_sooner(rng: Random, n: int, rate: float) -> Outcome:
    x = np.arange(n) % 2
    people = people_of(rng.exponential(4, n), np.minimum(4, rng.exponential(np.where(x, 1 / rate, 20))), x=x)
    return pcm.RecurrentMean("event ~ x").fit(events_of(rng, 1.5 * rng.gamma(2, 0.5, n), people)), 0.0


def crossing_hazards(rng: Random, n: int) -> Outcome:
    study = studies.crossing_hazards(n, rng)
    return pcm.JointPanel("count ~ x", weight="efficient").fit(study), -0.5


def coarse_times(rng: Random, n: int, per_year: int) -> Outcome:
    x, frailty = np.arange(n) % 2, rng.exponential(size=n)
    people = people_of(rng.exponential(4 / frailty * np.exp(0.4 * x)), rng.integers(8, 17, n) / 4, x=x)
    rows = times_of(rng, 1.5 * frailty * np.exp(-0.4 * x), people)
    rows.t, people.end = (np.ceil(own * per_year) / per_year for own in (rows.t, people.end))
    return pcm.JointFrailty("event ~ x").fit(
        pcm.Study.from_frames(events=rows, subjects=people, **KEYS)
    ), -0.4


def tied_to_death(rng: Random, n: int, link: float) -> Outcome:
    x, frailty = np.arange(n) % 2, -np.log(rng.exponential(size=n))
    people = people_of(5 * np.exp(-frailty - 0.7 * x), rng.uniform(2, 6, n), x=x)
    rows, level = times_of(rng, 1.5, people), link * frailty.clip(-3, 3) + rng.normal(0, 0.5, n) + 0.5 * x
    rows["y"] = level[rows.id] + rng.normal(0, 0.5, len(rows))
    return pcm.Longitudinal("y ~ x").fit(pcm.Study.from_frames(visits=rows, subjects=people, **KEYS)), 0.5


# Each with words of the warning that names its cause.
DESIGNS: dict[str, tuple[Callable[[Random], Outcome], str]] = {
    **{f"{k} exposed of 200": (partial(few_exposed, exposed=k), "rests on") for k in (1, 3, 6, 12)},
    **{
        f"{k} of 20 clusters treated": (partial(few_exposed, exposed=k, size=30), "rests on")
        for k in (1, 3, 6)
    },
    **{
        f"{p} terms, n = {n}": (partial(many_terms, n=n, terms=p), "terms for")
        for n, p in ((100, 20), (200, 12))
    },
    "heavy tails": (partial(heavy_tails, more=""), "vary more"),
    "heavy tails, cluster(id)": (partial(heavy_tails, more=" + cluster(id)"), "vary more"),
    **{
        f"drug begun between visits, t ** {g}": (partial(begun_between_visits, growth=g), "split")
        for g in (1, 1.5)
    },
    **{
        f"one arm censored at the rate {rate}, n = {n}": (
            partial(censored_sooner, n=n, rate=rate),
            "Censoring",
        )
        for n, rate in ((1000, 0.3), (200, 0.12))
    },
    **{
        f"crossing hazards, n = {n}": (partial(crossing_hazards, n=n), "hazards of death")
        for n in (2000, 200)
    },
    **{
        f"times by 1/{k} year, n = {n}": (partial(coarse_times, n=n, per_year=k), "too coarse")
        for n, k in ((3000, 4), (200, 12))
    },
    **{
        f"measurement tied to death by {link}, n = {n}": (
            partial(tied_to_death, n=n, link=link),
            "predicts death",
        )
        for n, link in ((1000, 0.7), (200, 0.2))
    },
}


def main(replicates: int, word: str = "") -> None:
    warnings.simplefilter("ignore")
    print("| design | fits | bias | covers | warns | either |\n|---|---|---|---|---|---|")
    for name, (design, cause) in DESIGNS.items():
        rng, found = np.random.default_rng(1), []
        for _ in range(replicates * (word in name)):
            try:
                fit, truth = design(rng)
            except pcm.FitError:
                continue
            row = fit.table().query("process == 'response' and term == 'x'").iloc[0]
            covers, warns = row.lower <= truth <= row.upper, any(cause in text for text in fit.warnings)
            found.append((row.estimate - truth, covers, warns, covers or warns))
        if found:
            print(
                f"| {name} | {len(found)} |", *(f"{own:.3f} |" for own in np.mean(found, axis=0)), flush=True
            )


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])
