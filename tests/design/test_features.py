"""Strata, clusters, weights, offsets and time at risk, in every model that has them, and refused in the rest."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.abilities import ModelBased, Residuals
from pcmodels.fitting.fit import fitted_of
from pcmodels.fitting.settings import declaration
from pcmodels.models.joint import engines
from pcmodels.models.registry import build_model, model_class
from tests.design.test_against_coxph import LATE, study_of
from tests.models.checks import check_against_dense, subject_paths
from tests.reference import classic, comparators
from tests.reference.additive_frailty import DenseAdditiveFrailty
from tests.reference.longitudinal import DenseLongitudinal
from tests.reference.multivariate_panel import DenseMultivariatePanel
from tests.studies import (
    EVERY_MODEL,
    analysis_settings,
    close,
    column,
    has,
    model_tables,
    random_study,
    random_tables,
)

every_model = pytest.mark.parametrize("name", EVERY_MODEL)


def fit(name, keys, right="arm + age", **settings):
    return build_model(name, analysis_settings(name, right) | settings).fit(pcm.Study.from_frames(**keys))


def supports(name, feature):
    return feature in declaration(model_class(name)).supports


def same(first, second, tolerance=1e-7):
    close(first.table().iloc[:, 2:], second.table().iloc[:, 2:], tolerance)


def copied(keys):
    copies = keys["subjects"].loc[lambda frame: frame.index.repeat(frame.copies), ["id"]]
    copies["new"] = np.arange(len(copies))

    def copy(frame):
        return frame.merge(copies).rename(columns={"id": "original", "new": "id"})

    return {key: copy(value) if isinstance(value, pd.DataFrame) else value for key, value in keys.items()}


@every_model
@pytest.mark.parametrize("variance", ["model", "bootstrap"])
def test_whole_weights_are_copies_in_a_cluster(name, variance, monkeypatch):
    if name == "joint_longitudinal":  # whose lattice would be finer for the more numerous copies
        monkeypatch.setattr(engines, "LATTICE", engines.EVERY_VALUE)
    keys = model_tables(name, ties=variance == "bootstrap")
    right = "arm + age" + " + strata(site)" * supports(name, "strata")
    weighted = fit(name, keys, right, case_weights="copies", variance=variance, resamples=8)
    clustered = fit(name, copied(keys), right + " + cluster(original)", variance=variance, resamples=8)
    same(weighted, clustered, 1e-5 if name == "additive_frailty" else 1e-7)
    assert (
        abs(column(weighted, "estimate")[0] - column(fit(name, keys, right, resamples=0), "estimate")[0])
        > 1e-4
    )
    if has(name, Residuals):
        close(
            weighted.residuals().expected.repeat(keys["subjects"].copies),
            clustered.residuals().expected,
            1e-6,
        )
    if name not in ("longitudinal", "visit_weighted"):  # whose smoothing depends on the number of subjects
        new = keys["subjects"].head(2)
        close(*(each.predict(new, [1, 2], resamples=4).estimate for each in (weighted, clustered)), 1e-6)
    if (
        has(name, Residuals) and name not in ("joint_panel", "joint_longitudinal") and variance == "model"
    ):  # whose window or grid depends on the number of subjects
        first, second = (each.lack_of_fit(10) for each in (weighted, clustered))
        close(first.null_statistics / first.statistic, second.null_statistics / second.statistic, 1e-5)


@every_model
def test_one_stratum_and_equal_weights_are_none(name):
    keys = model_tables(name)
    keys["subjects"] = keys["subjects"].assign(one=3)
    right = "arm + age" + " + strata(one)" * supports(name, "strata")
    same(fit(name, keys, right, case_weights="one"), fit(name, keys), 0)


@every_model
def test_clusters_of_one_subject_ask_for_robust_errors(name):
    keys = model_tables(name)
    keys["subjects"] = keys["subjects"].assign(label=lambda frame: -frame.id)
    clustered, plain = fit(name, keys, "arm + age + cluster(label)"), fit(name, keys)
    estimator = fitted_of(plain).estimator
    robust = estimator.model_based()[0] if isinstance(estimator, ModelBased) else []
    close(clustered.table().drop(robust).iloc[:, 2:], plain.table().drop(robust).iloc[:, 2:], 0)
    if len(robust):
        close(column(clustered, "se")[robust], np.sqrt((plain.influence() ** 2).sum()).iloc[robust], 1e-12)


@every_model
def test_where_is_the_smaller_study(name):
    keys, where = model_tables(name), {"site": ["north", "west"]}
    same(fit(name, keys, where=where), fit(name, keys | {"where": where}), 0)


@every_model
def test_an_offset_is_a_term_with_a_known_coefficient(name):
    keys = model_tables(name)
    if not supports(name, "offset"):
        with pytest.raises(
            pcm.ConfigError, match=rf"{name} cannot use `offset\(\)`. These can: .*recurrent_rate"
        ):
            fit(name, keys, "arm + offset(age)")
        return
    plain, moved = fit(name, keys), fit(name, keys, "arm + age + offset(age / 4)")
    shift = (plain.table().process == "response") & (plain.table().term == "age")
    close(column(moved, "estimate") + shift / 4, column(plain, "estimate"), 1e-7)
    close(column(moved, "se"), column(plain, "se"), 1e-7)
    close(
        *(each.predict(keys["subjects"].head(3), [2], resamples=0).estimate for each in (plain, moved)), 1e-6
    )


@every_model
def test_a_stratum_without_events_or_visits_is_ordinary(name, tmp_path):
    keys = model_tables(name, n=120)
    if not supports(name, "strata"):
        with pytest.raises(pcm.ConfigError, match=rf"{name} cannot use `strata\(\)`. These can: joint_panel"):
            fit(name, keys, "arm + strata(site)")
        return
    records, subjects = "events" if "events" in keys else "visits", keys["subjects"]
    subjects.loc[100:, ["site", "died"]] = ["quiet", False]
    subjects.loc[110:, "site"] = "empty"
    keys[records] = keys[records][keys[records].id <= (100 if records == "events" else 110)].copy()
    keys[records].loc[keys[records].id > 100, [c for c in "ab" if c in keys[records]]] = 0
    with_empty = fit(name, keys, "arm + age + strata(site)")
    without = fit(name, keys, "arm + age + strata(site)", where={"site": ["north", "south", "west", "quiet"]})
    close(column(with_empty, "estimate"), column(without, "estimate"), 1e-7)
    assert with_empty.lack_of_fit(5).statistic > 0
    with_empty.save(tmp_path / "fit.parquet")
    new = subjects.head(3)
    pd.testing.assert_frame_equal(
        pcm.load_fit(tmp_path / "fit.parquet").predict(new, 1, resamples=3),
        with_empty.predict(new, 1, resamples=3),
    )


@every_model
def test_late_entry_and_periods_are_used_or_refused(name):
    for feature, keys, right in (
        ("entry", model_tables(name, late=True), "arm"),
        ("changes", model_tables(name), "arm:period(2)"),
    ):
        if supports(name, feature):
            found = fit(name, keys, right)
            assert column(found, "estimate")[0] != column(fit(name, model_tables(name), "arm"), "estimate")[0]
            assert ("constant_effect: arm" in found.tests().test.tolist()) == (feature == "changes")
            assert np.isfinite(found.predict({"arm": [1]}, [1, 3], resamples=0).estimate).all()
        else:
            with pytest.raises(pcm.DataError, match=rf"{name} cannot use .*(entry|period).*These can"):
                fit(name, keys, right)


@pytest.mark.parametrize(
    ("model", "settings"),
    [(pcm.RecurrentRate, {"ties": "efron"}), (pcm.AdditiveFrailty, {"frailty": "none"})],
)
def test_splitting_a_row_changes_nothing(model, settings):
    rows = LATE[LATE.seen]
    middle = (rows.start + rows.stop) / 2
    split = pd.concat([rows.assign(stop=middle, event=0), rows.assign(start=middle)])
    chosen = model("event ~ arm + lab + cluster(ward)", case_weights="w", **settings)
    same(*(chosen.fit(study_of(each, at_risk="rows")) for each in (rows, split)), 1e-10)


ALL = "arm + age + strata(site) + offset(log(days))"
HISTORY = ["visits_before", "visits_within(1.5)", "time_since_visit"]


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("name", "right", "dense", "data"),
    [
        ("recurrent_rate", ALL, classic.dense_recurrent_rate, {"late": True}),
        ("recurrent_mean", ALL, classic.dense_recurrent_mean, {}),
        ("naive_panel", "arm + age + offset(log(days))", comparators.DenseNaivePanel, {}),
        ("sun_wei", "arm + age + offset(log(days))", comparators.DenseSunWei, {}),
        ("multivariate_panel", ALL, DenseMultivariatePanel, {}),
        ("multivariate_panel", "arm + lab + strata(site)", DenseMultivariatePanel, {"varying": True}),
    ],
)
def test_rate_models_equal_their_transcriptions(name, right, dense, data, ties):
    found = fit(name, model_tables(name, 3, 60, ties=ties, **data), right, case_weights="days")
    check_against_dense(found, lambda case: dense(fitted_of(found).prepared.design, case=case))


@pytest.mark.parametrize("ties", [False, True])
def test_longitudinal_equals_its_transcription(ties):
    keys = model_tables("longitudinal", 3, 60, ties=ties, late=True)
    keys["visits"] = keys["visits"].merge(keys["subjects"][["id", "entry"]]).query("t > entry")
    right = "arm * t + age:log(t) + strata(site)"
    settings = {
        "history": HISTORY,
        "visits_formula": "~ arm + dose",
        "case_weights": "days",
        "weight": "at_risk",
    }
    found, subjects = fit("longitudinal", keys, right, **settings), keys["subjects"]
    assert column(found, "term").tolist() == ["arm", "arm:t", "age:log(t)", *HISTORY, "arm", "dose"]

    def terms_at(t):
        return np.dstack(
            [np.outer(subjects.arm, t**0), np.outer(subjects.arm, t), np.outer(subjects.age, np.log(t))]
        )

    dense = partial(DenseLongitudinal, fitted_of(found).prepared.design, HISTORY, True, terms_at=terms_at)
    check_against_dense(found, lambda case: dense(case=case))


@pytest.mark.parametrize(
    ("name", "right", "dense", "data"),
    [
        ("panel_rate", ALL, classic.em_panel_rate, {"late": True}),
        ("panel_pseudo", ALL, classic.dense_panel_pseudo, {}),
        ("panel_frailty", "arm + age + offset(log(days))", classic.em_panel_frailty, {}),
        ("additive_frailty", "arm + age", lambda design: DenseAdditiveFrailty(design).estimate, {}),
    ],
)
def test_other_models_equal_their_transcriptions(name, right, dense, data):
    found = fit(name, model_tables(name, 3, **data), right, case_weights="days", resamples=0)
    close(column(found, "estimate"), dense(fitted_of(found).prepared.design), 1e-8)


@pytest.mark.parametrize("name", ["panel_rate", "panel_pseudo"])
def test_stratified_panel_residuals_have_the_numerical_influence(name):
    keys = model_tables(name, 5, 60, late=name == "panel_rate")
    estimator = fitted_of(fit(name, keys, ALL, case_weights="days")).estimator
    design, times, subject = estimator.design, np.array([1.0, 2.5, 6.0]), int(estimator.design.subject[20])

    def path(step):
        weights = design.weights * np.where(np.arange(design.n) == subject, 1 + step, 1)
        process = estimator.refit(replace(design, case_weights=weights)).residual_process()
        return process.path(design.x[:, 0], times)

    analytic = subject_paths(estimator, design.x[:, 0], times)[subject]
    close(analytic, (path(1e-4) - path(-1e-4)) / 2e-4, 1e-4)


def test_additive_rates_with_episodes_equal_least_squares_on_the_time_at_risk():
    keys = random_tables(2, 80, kind="events", ties=True, late=True)
    keys["events"] = keys["events"].assign(out=keys["events"].t + 0.5)
    study = pcm.Study.from_frames(**keys, episode_end="out", washout=0.5)
    found = pcm.AdditiveFrailty("event ~ arm", frailty="none").fit(study)
    subjects, estimates = keys["subjects"].set_index("id"), []
    for process in ("response", "terminal"):
        top = bottom = 0.0
        for t in np.arange(0.5, 6.5, 0.5):
            at_risk = subjects[(subjects.entry < t) & (t <= subjects.end)]
            counts = at_risk.died & (at_risk.end == t)
            if process == "response":
                at_risk = at_risk.drop(keys["events"].query("t < @t <= out + 0.5").id, errors="ignore")
                counts = at_risk.index.isin(keys["events"].query("t == @t").id)
            centred = at_risk.arm - at_risk.arm.mean()
            top, bottom = top + (centred * counts).sum(), bottom + 0.5 * (centred**2).sum()
        estimates.append(top / bottom)
    close(column(found, "estimate"), estimates, 1e-10)


def test_few_clusters_widen_the_intervals_and_warn():
    study = random_study(1, 200, kind="events")
    with pytest.warns(pcm.FitWarning, match="only 4 clusters"):
        row = pcm.RecurrentRate("event ~ arm + cluster(dose)").fit(study).table().iloc[0]
    assert row.upper - row.estimate > 3.18 * row.se  # t with 3 degrees of freedom


def test_mean_curves_take_weights_clusters_and_where():
    for kind, count in (("events", None), ("visits", "a")):
        keys = random_tables(1, 60, kind=kind, ties=True)
        curves = partial(
            pcm.mean_curves, count=count, by="arm", times=[1, 2], resamples=0, where={"dose": [0, 1, 2]}
        )
        weighted = curves(pcm.Study.from_frames(**keys), case_weights="copies", cluster="ward")
        close(weighted.estimate, curves(pcm.Study.from_frames(**copied(keys))).estimate, 1e-8)
        pd.testing.assert_frame_equal(weighted, curves(pcm.Study.from_frames(**copied(keys)), cluster="ward"))


@pytest.mark.parametrize(
    ("right", "settings", "message"),
    [
        (
            "arm + arm:t",
            {},
            "cannot use functions of time, and 't' is the time. These can: joint_longitudinal, longitudinal",
        ),
        ("arm:strata(site)", {}, "must be a term of its own"),
        ("arm + strata(arm)", {}, "constant within each stratum"),
        ("arm + cluster(ward, site)", {}, "one `cluster"),
        ("arm + offset(site)", {}, "must be a number"),
        ("arm:period(3, 2)", {}, "rising, positive times"),
        ("arm:period(30)", {}, "nobody is followed beyond 5.5"),
        ("arm", {"case_weights": "dose"}, "must be positive"),
        ("arm", {"where": {"site": "nort"}}, "Did you mean 'north'"),
        ("arm", {"ties": "efron"}, "has no setting 'ties'. These have: recurrent_rate"),
    ],
)
def test_what_cannot_be_done_is_named(right, settings, message):
    with pytest.raises((pcm.ConfigError, pcm.DataError), match=message):
        pcm.PanelRate(f"a ~ {right}", **settings).fit(random_study(1, ties=True))
