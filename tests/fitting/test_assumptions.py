"""The checks that every fit runs, and studies that break a model's assumptions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from tests.fitting.test_contrasts import case
from tests.reference import inference
from tests.reference.common import newton
from tests.studies import BLADDER_FORMULA, bladder, close, column, random_study

COLUMNS = ["statistic", "df", "p_value"]
KEYS = {"id": "id", "time": "t", "followup": "end", "terminal": "died"}


def people_of(death, censoring, **columns):
    end = np.minimum(death, censoring)
    return pd.DataFrame({"id": np.arange(len(end)), "end": end, "died": death < censoring, **columns})


def poisson(rng, rate, people, power=1.0):
    """The cumulative rate grows as t ** power."""
    end = people.end.to_numpy()
    who = np.repeat(people.id.to_numpy(), rng.poisson(rate * end**power))
    times = rng.random(len(who)) ** (1 / np.broadcast_to(power, len(end))[who]) * end[who]
    return pd.DataFrame({"id": who, "t": times}).sort_values(["id", "t"], ignore_index=True)


def doubts(fit):
    return [text.split(" (p")[0] for text in fit.warnings]


def test_death_as_in_cox_zph():
    found = pcm.JointPanel(BLADDER_FORMULA, resamples=0).fit(bladder()).proportionality()
    assert found.process.tolist() == ["terminal"] * 3 + ["visits"] * 3
    assert found.term.tolist() == ["thiotepa", "log1p(initial_tumours)", "GLOBAL"] * 2
    close(found.statistic[:3], [0.01525465, 0.99143901, 1.07220869], 1e-7)


@pytest.mark.parametrize("more", [{}, {"case_weights": "copies"}])
@pytest.mark.parametrize("model", [pcm.RecurrentRate, pcm.NaivePanel, pcm.Longitudinal, pcm.JointPanel])
def test_rates_equal_their_transcription(model, more):
    """With no deaths, the joint model's visits are Andersen-Gill's."""
    kind, process = ("events", "response") if model is pcm.RecurrentRate else ("visits", "visits")
    left = {pcm.RecurrentRate: "event", pcm.Longitudinal: "y"}.get(model, "a")
    study = random_study(2, 60, kind=kind, ties=True, deaths=False)
    fit = model(f"{left} ~ site + lab + cluster(ward)", resamples=0, **more).fit(study)
    score, _, variance = inference.rate_trend_score(
        fitted_of(fit).prepared.design, column(fit, "estimate", process)
    )
    found = fit.proportionality()
    assert (found.process.tolist(), found.term.tolist()) == ([process] * 3, ["site", "lab", "GLOBAL"])
    close(
        found[COLUMNS], [inference.chi_square(score, variance, own) for own in ([0, 1], [2], [0, 1, 2])], 1e-7
    )


def test_a_first_event_has_the_usual_test_and_schoenfeld_residuals():
    study = random_study(2, 80, kind="events")
    fit = pcm.EventOrder("event ~ age", max_events=1).fit(study)
    frames = study.to_frames()
    first = frames["subjects"].id.map(frames["events"].groupby("id").time.min())
    end, times = first.fillna(frames["subjects"].followup).to_numpy(), np.sort(first.dropna())
    at_risk, marks, beta = (
        1.0 * (end[:, None] >= times),
        1.0 * (first.to_numpy()[:, None] == times),
        column(fit, "estimate"),
    )
    age = frames["subjects"].age.to_numpy()
    x = np.repeat(age[:, None, None], len(times), axis=1)
    score, variance, _ = inference.added_score(
        x, x * inference.trend(at_risk, marks)[:, None], at_risk, marks, beta
    )
    close(fit.proportionality()[COLUMNS], [inference.chi_square(score, variance, [0])] * 2, 1e-8)

    shares = at_risk * np.exp(age * beta)[:, None]
    shares /= shares.sum(axis=0)
    scaled = beta + (age @ marks - age @ shares) * len(times) / (age**2 @ shares - (age @ shares) ** 2).sum()
    (panel,) = fitted_of(fit).checked.schoenfeld_panels()
    groups = pd.DataFrame({"time": times, "scaled": scaled}).groupby(
        pd.qcut(times, len(times) // 10), observed=True
    )
    close([panel["time"], panel["estimate"]], [groups.time.median(), groups.scaled.mean()], 1e-8)
    close(panel["se"], groups.scaled.std(ddof=0) / np.sqrt(groups.size()), 1e-8)
    close(panel["constant"], beta, 1e-12)


def test_censoring_equals_its_transcription():
    study = random_study(2, 60, kind="events", ties=True)
    fit = pcm.RecurrentMean("event ~ arm + age").fit(study)
    end, died = study.followup[:, None], study.died[:, None]
    times = np.unique(study.followup[~study.died])
    x = np.repeat(fitted_of(fit).prepared.design.x[:, None], len(times), axis=1)
    at_risk, marks = 1.0 * ((end > times) | ((end == times) & ~died)), 1.0 * ((end == times) & ~died)
    score, _, variance = inference.added_score(x[:, :, :0], x, at_risk, marks, np.zeros(0))
    found = fit.assumption_tests()
    assert found.test.tolist() == ["independent_censoring"]
    close(found[["statistic", "p_value"]], [inference.chi_square(score, variance, [0, 1])[::2]], 1e-8)
    assert (
        pcm.RecurrentMean("event ~ arm")
        .fit(random_study(2, kind="events", deaths=False))
        .assumption_tests()
        .empty
    )


@pytest.mark.parametrize("model", [pcm.Longitudinal, pcm.VisitWeighted])
def test_the_link_to_death_equals_its_transcription(model):
    study = random_study(2, 80)
    fit, frames = model("y ~ arm + age + arm:t").fit(study), study.to_frames()
    times, latest = np.sort(study.followup[study.died]), np.full((80, study.died.sum()), np.nan)
    for row in frames["visits"].itertuples():
        latest[list(study.ids).index(row.id), times > row.time] = row.y
    at_risk = 1.0 * ((study.followup[:, None] >= times) & ~np.isnan(latest))
    marks = at_risk * (study.followup[:, None] == times) * study.died[:, None]
    used = marks.any(axis=0)
    fixed = frames["subjects"][["arm", "age"]].to_numpy() - [0, 60]
    x, sets = np.repeat(fixed[:, None], used.sum(), axis=1), (at_risk[:, used], marks[:, used])
    beta = newton(
        lambda b: np.einsum("it,ita->a", sets[1] - (w := sets[0] * np.exp(x @ b)) / w.sum(axis=0), x), 2
    )
    score, _, variance = inference.added_score(x, np.nan_to_num(latest)[:, used, None], *sets, beta)
    close(
        fit.assumption_tests()[["statistic", "p_value"]],
        [inference.chi_square(score, variance, [0])[::2]],
        1e-6,
    )


@pytest.mark.parametrize("model", [pcm.RecurrentRate, pcm.RecurrentMean, pcm.JointFrailty])
def test_a_waning_effect_warns(model):
    rng, x = np.random.default_rng(1), np.arange(400) % 2
    frailty = rng.gamma(2, 0.5, 400)
    people = people_of(rng.exponential(6 / frailty), np.full(400, 3.0), x=x)
    study = pcm.Study.from_frames(events=poisson(rng, frailty, people, 1 + 0.7 * x), subjects=people, **KEYS)
    assert doubts(model("event ~ x").fit(study)) == ["The event rates are not proportional in 'x'"]


def test_the_remedy_for_a_step_in_the_effect_works():
    rng, x = np.random.default_rng(1), np.arange(400) % 2
    people = people_of(np.inf, np.full(400, 2.0), x=x)
    rows = poisson(rng, 2.0, people).loc[
        lambda own: (x[own.id] == 0) | (own.t > 1) | (rng.random(len(own)) < 0.3)
    ]
    study = pcm.Study.from_frames(events=rows, subjects=people, **KEYS)
    (warning,) = pcm.RecurrentRate("event ~ x").fit(study).warnings
    assert "(p < 0.001). The ratio is then an average" in warning
    assert not pcm.RecurrentRate("event ~ x:period(1)").fit(study).warnings


def test_crossing_hazards_of_death_warn():
    rng, x = np.random.default_rng(1), np.arange(400) % 2
    people = people_of(3 * rng.weibull(np.where(x, 3.0, 0.7)), rng.uniform(2, 5, 400), x=x)
    rows = poisson(rng, 2.0, people).assign(count=1)
    study = pcm.Study.from_frames(visits=rows, subjects=people, counts="count", **KEYS)
    fit = pcm.JointPanel("count ~ x", weight="efficient", resamples=0).fit(study)
    assert doubts(fit)[0] == "The hazards of death are not proportional in 'x'"
    assert "terminal_formula" in fit.warnings[0]


def test_censoring_that_differs_by_arm_warns():
    rng, x = np.random.default_rng(1), np.arange(400) % 2
    people = people_of(
        rng.exponential(4, 400),
        np.minimum(4, rng.exponential(np.where(x, 3, 20))),
        x=x,
        z=rng.normal(size=400),
    )
    study = pcm.Study.from_frames(events=poisson(rng, 1.5, people), subjects=people, **KEYS)
    assert "Censoring depends on the covariates" in doubts(pcm.RecurrentMean("event ~ x").fit(study))
    assert not pcm.RecurrentMean("event ~ z + strata(x)").fit(study).warnings


def test_a_measurement_tied_to_death_warns():
    rng = np.random.default_rng(1)
    level = rng.normal(size=300)
    people = people_of(rng.exponential(4 * np.exp(-level)), np.full(300, 4.0), x=np.arange(300) % 2)
    rows = poisson(rng, 2.0, people).assign(y=lambda own: level[own.id] + rng.normal(size=len(own)))
    fit = pcm.Longitudinal("y ~ x").fit(pcm.Study.from_frames(visits=rows, subjects=people, **KEYS))
    assert doubts(fit) == ["The latest measurement predicts death"]


@pytest.mark.parametrize(("per_year", "warns"), [(4, True), (365, False)])
def test_coarse_times_warn_in_the_joint_frailty_model(per_year, warns):
    rng = np.random.default_rng(1)
    frailty = rng.exponential(size=400)
    people = people_of(rng.exponential(4 / frailty), np.full(400, 3.0), x=np.arange(400) % 2)
    rows = poisson(rng, 1.5 * frailty, people)
    rows.t, people.end = (np.ceil(own * per_year) / per_year for own in (rows.t, people.end))
    fit = pcm.JointFrailty("event ~ x").fit(
        pcm.Study.from_frames(events=rows, subjects=people, repeated="keep", **KEYS)
    )
    assert any("times are too coarse" in text for text in fit.warnings) == warns


def test_an_arm_with_extra_scheduled_visits_warns():
    rows = pd.DataFrame(
        [(i, i % 2, t) for i in range(200) for t in (1, 2, 3, 6, 9, 12)[2 * (1 - i % 2) :]],
        columns=["id", "x", "t"],
    )
    rows["count"] = np.random.default_rng(1).poisson(rows.t - rows.groupby("id").t.shift(fill_value=0))
    study = pcm.Study.from_frames(visits=rows, id="id", time="t", counts="count")
    for model in (pcm.JointPanel, pcm.SunWei, pcm.MultivariatePanel):
        assert "schedule" in model("count ~ x", resamples=0).fit(study).warnings[0]
    assert not pcm.PanelRate("count ~ x").fit(study).warnings


@pytest.mark.parametrize("right", ["x", "arm:period(4)"])
def test_an_interval_is_split_where_a_term_changes(right):
    """With counts equal to their means, the estimate is the truth."""
    begun = np.array([np.inf, 1.0, 4.0, 7.5, 11.0]) if right == "x" else np.array([np.inf, 4.0])
    who, t = np.repeat(np.arange(len(begun)), 4), np.tile([3.0, 6, 9, 12], len(begun))

    def mean(t):
        return 8 * np.minimum(t, begun[who]) + 2 * np.maximum(t - begun[who], 0)

    people = people_of(np.inf, np.full(len(begun), 12.0), x=0, arm=np.isfinite(begun) * 1)
    changes = pd.DataFrame({"id": np.arange(1, len(begun)), "t": begun[1:], "x": 1})
    rows = pd.DataFrame({"id": who, "t": t, "count": mean(t) - mean(t - 3)})
    study = pcm.Study.from_frames(visits=rows, subjects=people, changes=changes, counts="count", **KEYS)
    fit = pcm.PanelRate(f"count ~ {right}").fit(study)
    close(column(fit, "estimate"), [np.log(1 / 4)] if right == "x" else [0, np.log(1 / 4)], 1e-7)
    assert any("split at the change" in note for note in fit.notes)
    fitted = fitted_of(fit)
    del fitted.estimator.state["response"]["splits_intervals"]
    assert "Fit the model again" in replace(fitted).warnings[0]


def test_panel_rate_converges_in_a_large_study_with_scheduled_visits():
    n, rng = 20_000, np.random.default_rng(1)
    rows = pd.DataFrame({"id": np.repeat(np.arange(n), 8), "t": np.tile(np.arange(1, 9) * 3.0, n)})
    x, frailty = np.arange(n) % 2, rng.gamma(2, 0.5, n)
    for rate in (0.06, 0.9):
        counts = rng.poisson((rate * frailty * np.exp(-0.3 * x))[rows.id])
        study = pcm.Study.from_frames(
            visits=rows.assign(x=x[rows.id], n=counts), id="id", time="t", counts="n"
        )
        close(
            column(pcm.PanelRate("n ~ x").fit(study), "estimate"),
            np.log(counts[x[rows.id] == 1].sum() / counts[x[rows.id] == 0].sum()),
            1e-8,
        )


def test_the_time_at_risk_is_not_counted_twice(monkeypatch):
    study = case("offset_twice", monkeypatch)
    for model in (pcm.NegativeBinomial, pcm.PanelRate):
        for offset in ("log(years)", "log(12 * years)"):
            with pytest.raises(pcm.DataError, match=r"would count twice\. Remove the offset"):
                model(f"falls ~ x + offset({offset})").fit(study)
    close(
        pcm.NegativeBinomial("falls ~ x").fit(study).table().loc[1, ["estimate", "se"]].astype(float),
        [-0.040337, 0.110351],
        1e-6,
    )


def test_gap_time_can_start_at_the_discharge(monkeypatch):
    study = case("gap_clock", monkeypatch)
    with pytest.warns(pcm.DataWarning, match="`clock: at_risk` starts it"):
        pcm.EventOrder("event ~ x", clock="gap").fit(study)
    fit = pcm.EventOrder("event ~ x", clock="at_risk").fit(study)
    close(fit.table()[["estimate", "se"]], [[0.061183, 0.053281]], 1e-6)
    assert not fit.notes
    without_gaps = random_study(1, kind="events")
    close(
        *(
            pcm.EventOrder("event ~ arm", clock=own).fit(without_gaps).table().iloc[:, 2:]
            for own in ("gap", "at_risk")
        ),
        0,
    )
