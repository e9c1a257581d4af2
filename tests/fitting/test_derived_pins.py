"""Limits, p-values and defaults of what is derived from a fit, each beside a calculation of its own."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcmodels as pcm
from pcmodels.fitting import prediction
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.fit import fitted_of
from pcmodels.fitting.sensitivity import Sensitivity
from pcmodels.inference.draws import Purpose, generator, resampled_units
from pcmodels.inference.residual_processes import Pools
from tests.studies import close, column, random_study, random_tables


def events(n=60, **options):
    return random_study(2, n, kind="events", **options)


def mean_at_2(fitted, members):
    """For arms 0 and 1, from a fit to these subjects."""
    refitted = fitted.estimator.refit(fitted.prepared.design.take(members))
    return refitted.curve("mean", fitted.prepared.coding.encode({"arm": [0, 1]}), np.array([2.0]))[:, 0]


@pytest.mark.parametrize(
    ("right", "draws", "df"), [("arm", 20, 19), ("arm + cluster(ward)", 20, 10), ("arm", 2, 1)]
)
def test_limits_of_standardised_and_predicted_curves(right, draws, df):
    fit = pcm.RecurrentRate(f"event ~ {right}").fit(events())
    fitted, t = fitted_of(fit), stats.t(df)
    design = fitted.prepared.design
    resamples = (
        design.members_of(resampled_units(1, Purpose.CURVES, b, design.n_units)) for b in range(draws)
    )
    (low, high), drawn = (
        mean_at_2(fitted, np.arange(60)),
        np.array([mean_at_2(fitted, own) for own in resamples]),
    )
    se, margin = drawn.std(axis=0, ddof=1)[1], t.ppf(0.95) * np.array([-1, 1])
    of_difference, of_log = (np.std(np.diff(own), ddof=1) for own in (drawn, np.log(drawn)))
    limits = np.minimum(high * np.exp(margin * se / high), high + 3 * margin[1] * se)
    found = fit.standardise("arm", 2, resamples=draws, level=0.9).set_index("group")
    found = found[["estimate", "se", "lower", "upper", "p_value"]]
    close(found.loc["1"][:4], [high, se, *limits], 1e-9)
    gap, ratio = high - low, high / low
    p_values = 2 * t.sf([abs(gap) / of_difference, abs(np.log(ratio)) / of_log])
    close(found.loc["1 - 0"], [gap, of_difference, *(gap + margin * of_difference), p_values[0]], 1e-9)
    close(found.loc["1 / 0"], [ratio, ratio * of_log, *(ratio * np.exp(margin * of_log)), p_values[1]], 1e-9)
    assert np.isnan(found.p_value["1"])
    close(fit.predict({"arm": [1]}, 2, resamples=draws, level=0.9)[["lower", "upper"]].iloc[0], limits, 1e-9)


def test_a_model_without_resamples_gives_curves_no_limits_by_default():
    for resamples in (0, 2):
        fit = pcm.RecurrentRate("event ~ arm", resamples=resamples).fit(events(30))
        tables = fit.predict({"arm": [1]}, 2), fit.standardise("arm", 2)
        assert [table.lower.isna().all() for table in tables] == [not resamples] * 2
    assert [prediction.default_resamples(n) for n in (100, 4000, 10**6)] == [200, 100, 20]


@pytest.mark.parametrize(
    ("model", "ties", "power"),
    [
        (pcm.RecurrentRate("event ~ arm"), False, 1 / 2),
        (pcm.PanelPseudo("a ~ arm"), False, 1 / 3),
        (pcm.PanelPseudo("a ~ arm"), True, 1 / 2),
    ],
)
def test_bands_from_disjoint_parts_shrink_at_the_baselines_rate(model, ties, power):
    fitted = fitted_of(
        model.fit(random_study(2, 600, ties=ties, kind="visits" if "a" in model.formula[0] else "events"))
    )
    parts = np.array_split(generator(1, Purpose.CURVES).permutation(600), 20)
    se = np.std([mean_at_2(fitted, np.sort(own))[1] for own in parts], ddof=1) / 20**power
    profiles = fitted.prepared.coding.encode({"arm": [1]})
    bands = prediction.curves(
        fitted.estimator, ["mean"], profiles, np.array([2.0]), 0.95, 50, 1, in_parts=True
    )
    estimate, lower, _ = np.ravel(bands["mean"])
    close(np.log(estimate / lower) * estimate, stats.t.ppf(0.975, 19) * se, 1e-9)


@pytest.mark.parametrize(("n", "still_followed"), [(7, 4), (40, 5), (210, 10)])
def test_default_times_end_while_a_few_are_still_followed(n, still_followed):
    design = fitted_of(pcm.RecurrentRate("event ~ 1").fit(events(n, rate=9))).prepared.design
    close(prediction.default_times(design), np.linspace(0, np.sort(design.followup)[-still_followed], 61), 0)


def test_a_predicted_ratio_has_the_offset_and_its_terms_limits():
    fit = pcm.RecurrentRate("event ~ arm + age + offset(log(days))").fit(events())
    found = fit.predict({"arm": [1], "age": [0], "days": [3]}, quantity="ratio")
    numbers = ["estimate", "lower", "upper"]
    close(found[numbers].iloc[0], 3 * np.exp(fit.table()[numbers].iloc[0].to_numpy(float)), 1e-9)
    assert found.quantity.tolist() == ["ratio"]


def test_survival_is_shown_only_if_someone_died_and_a_quantity_can_be_chosen():
    model = pcm.AdditiveFrailty("event ~ arm", frailty="none")
    fits = [model.fit(events(deaths=deaths)) for deaths in (True, False)]
    shown = [fit.standardise("arm", 2, resamples=0).quantity.unique().tolist() for fit in fits]
    assert shown == [["mean", "survival"], ["mean"]]
    assert set(fits[0].standardise("arm", 2, quantity="survival", resamples=0).quantity) == {"survival"}


@pytest.mark.parametrize(
    ("shift", "slope", "expected"),
    [
        (0.01, -1, (np.nan, 0.01)),
        (0.24, 1, (-0.24, np.nan)),
        (0.26, -1, (np.nan, np.nan)),
        (-0.9, 4, (np.nan, 0.225)),
    ],
)
def test_tipping_points_of_a_known_interval(shift, slope, expected, monkeypatch):
    analysis = Sensitivity(fitted_of(pcm.VisitWeighted("y ~ age + arm", exposure="arm").fit(random_study(1))))
    analysis.sd, half = 4.0, np.sign(shift) * 5

    def at(q):
        near = np.sinh(9 * (shift + slope * q))
        return [dict(zip(("lower", "upper"), sorted([near, near + half * 1e3])))] * 3

    monkeypatch.setattr(analysis, "at", at)
    np.testing.assert_allclose(analysis.tipping_points(analysis.main_term()), expected, atol=1e-4)
    assert analysis.main_term() == "arm"


def test_the_default_sensitivities_are_half_a_unit_per_sd_either_way():
    for own in ({}, {"sensitivity": 0.1}):
        table = pcm.VisitWeighted("y ~ arm", **own).fit(random_study(1)).sensitivity()
        close(table.q_per_sd.unique(), [-0.5, -0.25, 0, 0.25, 0.5], 1e-12)


@pytest.mark.parametrize("model", [pcm.Longitudinal("y ~ arm"), pcm.PanelPseudo("a ~ arm")])
def test_subgroups_count_events_or_else_visits_after_entry(model):
    keys = random_tables(1, 90)
    at_entry = keys["visits"].drop_duplicates("id").assign(t=0.0, a=0, b=0)
    counted = (
        keys["visits"]
        .merge(keys["subjects"])
        .groupby("site")
        .a.agg("sum" if "a" in model.formula[0] else "size")
    )
    study = pcm.Study.from_frames(**keys | {"visits": pd.concat([keys["visits"], at_entry])})
    assert model.fit(study).subgroups(study, "site").events.tolist() == counted.tolist()


@pytest.mark.parametrize(("right", "unit"), [("arm", "subject"), ("arm + cluster(ward)", "cluster")])
def test_a_subgroup_of_one_unit_says_which_kind(right, unit):
    keys = random_tables(1, 60, kind="events")
    keys["subjects"]["rare"] = keys["subjects"].id == 1
    study = pcm.Study.from_frames(**keys)
    notes = pcm.RecurrentRate(f"event ~ {right}").fit(study).subgroups(study, "rare").note
    assert notes.tolist()[1] == f"Not fitted. It has only one {unit}."


def test_the_arguments_of_a_fits_tests():
    fit = pcm.JointPanel("a ~ arm", resamples=20).fit(random_study(1))
    close(fit.wald_test([("visits", "arm")]).p_value, column(fit, "p_value", "visits"), 1e-12)
    usual, same, other = (fit.lack_of_fit(seed=seed).null_statistics for seed in (None, 1, 2))
    assert (len(usual), (usual == same).all(), (usual == other).any()) == (1000, True, False)


def test_influence_is_the_jackknife_where_there_is_no_formula():
    keys, model = random_tables(1, 25, kind="events"), pcm.AdditiveFrailty("event ~ arm", resamples=0)
    fit, rest = (
        model.fit(pcm.Study.from_frames(**keys)),
        {key: keys[key].query("id > 1") for key in ("subjects", "events")},
    )
    without = model.fit(pcm.Study.from_frames(**keys | rest))
    close(fit.influence().iloc[0], column(fit, "estimate") - column(without, "estimate"), 1e-5)


def test_the_test_of_form_keeps_automatic_resamples_caps_others_and_never_bootstraps():
    study = random_study(1, 60)
    for given, used in [({}, {}), ({"resamples": 7, "variance": "bootstrap"}, {"resamples": 200})]:
        found = pcm.JointPanel("a ~ age", **given).fit(study).functional_form()
        curved = pcm.JointPanel("a ~ age + I((age - 60) ** 2)", **used).fit(study)
        close(
            found.statistic[0] / curved.wald_test("I((age - 60) ** 2)").statistic, 1, 1e-6 if used else 0.05
        )
    assert pcm.NaivePanel("a ~ age + I(age ** 2)").fit(study).functional_form().test.tolist() == [
        "functional_form: I(age ** 2)"
    ]


def test_a_cluster_shares_one_multiplier_and_only_a_coarse_test_pools_them():
    estimator = fitted_of(pcm.RecurrentRate("event ~ arm + cluster(ward)").fit(events())).estimator
    close(Pools.of(estimator.probes()).of_subject, estimator.design.cluster, 0)
    many = replace(
        estimator.probes(), design=replace(estimator.design, cluster=None).take(np.arange(2040) % 60)
    )
    assert [Pools.of(replace(many, thinned=own)).size for own in (False, True)] == [2040, 2000]


def test_mean_curves_at_the_defaults_and_in_two_clusters():
    study = events(deaths=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        curves = pcm.mean_curves(study, cluster="arm")
    assert len(curves) == 61
    assert (curves.lower < curves.upper)[5:].all()


def test_refits_without_a_solution_are_left_out_and_warn_beyond_a_twentieth():
    keys = random_tables(2, 30, kind="events")
    keys["subjects"]["rare"] = keys["subjects"].id.isin(keys["events"].id.unique()[:2]) * 1
    fit = pcm.RecurrentRate("event ~ rare").fit(pcm.Study.from_frames(**keys))
    lacking = sum(
        not keys["subjects"].rare[resampled_units(1, Purpose.CURVES, b, 30)].any() for b in range(200)
    )
    for curves in (
        lambda: fit.predict({"rare": [0]}, 1),
        lambda: fit.standardise("rare", 1),
    ):
        with pytest.warns(pcm.FitWarning, match=f"^{lacking} of 200 refits had no solution"):
            assert curves().lower.notna().all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        prediction.warn_of_failures(np.array([[np.nan], *[[1.0]] * 19]))


def test_a_curve_holds_up_to_its_last_time_and_no_later_time_is_taken():
    study = events()
    fit, last = pcm.RecurrentRate("event ~ 1").fit(study), study.followup.max()
    assert fit.predict(times=np.array(last), resamples=0).estimate.notna().all()
    for times in (last * 1.001, [], [[1.0]]):
        with pytest.raises(pcm.DataError, match="must lie between 0 and"):
            fit.predict(times=times)


@pytest.mark.parametrize(
    ("model", "offered"),
    [
        (pcm.JointPanel("a ~ arm", resamples=0), ["ratio", "survival"]),
        (pcm.PanelPseudo("a ~ arm"), ["mean", "ratio"]),
        (pcm.VisitWeighted("a ~ arm", family="poisson"), ["mean"]),
        (pcm.JointLongitudinal("y ~ arm"), ["survival"]),
    ],
)
def test_what_each_kind_of_model_predicts(model, offered):
    assert prediction.quantities(fitted_of(model.fit(random_study(1)))) == offered


def test_a_contrast_is_per_unit_of_the_column_or_of_its_expression():
    fit = pcm.RecurrentRate("event ~ log(age)").fit(events())
    beta, age = column(fit, "estimate")[0], events().to_frames()["subjects"].age
    close(fit.contrasts("age").estimate, beta * np.log1p(1 / age).mean(), 1e-10)
    close(fit.contrasts("log(age)").estimate, beta, 1e-10)
    close(describe_fit(fitted_of(fit))["exposure"]["rows"][0]["estimate"], beta, 1e-10)
