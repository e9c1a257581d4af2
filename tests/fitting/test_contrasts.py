"""Contrasts, against the same model written so that the contrast is a coefficient."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcmodels as pcm
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.fit import fitted_of
from pcmodels.pipeline.planning.config_files import read_config
from pcmodels.report import tables, wording
from pcmodels.report.overview import Headline
from pcmodels.report.privacy import Privacy
from pcmodels.report.small_groups import without_small_groups
from tests.studies import CASES, ROOT, close, random_tables

NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]
KEYS = random_tables(3, 150, kind="events", rate=2)
PEOPLE, EVENTS = KEYS["subjects"], pcm.Study.from_frames(**KEYS)
VISITS = pcm.Study.from_frames(**random_tables(3, 150))


def rate(right, study=EVENTS, **settings):
    return pcm.RecurrentRate(f"event ~ {right}", **settings).fit(study)


def summary_of(fit):
    return describe_fit(fitted_of(fit)) | {"checks": [], "check": {"draws": 0}}


def case(name, monkeypatch):
    monkeypatch.chdir(CASES / name)
    return pcm.read_study(**read_config("config.yaml")["datasets"]["d"])


@pytest.mark.parametrize(
    ("right", "name", "labels"),
    [
        ("arm + age", "arm", ["1 - 0"]),
        ("site + age", "site", ["south - north", "west - north"]),
        ("C(dose)", "dose", ["1 - 0", "2 - 0", "3 - 0"]),
        ("C(dose, contr.treatment(base=2))", "dose", ["0 - 2", "1 - 2", "3 - 2"]),
        ("age + arm", "age", ["per 1 of age"]),
        ("log(age) + arm", "log(age)", ["per 1 of log(age)"]),
    ],
)
def test_without_interactions_a_contrast_is_the_coefficient(right, name, labels):
    fit = rate(right)
    found = fit.contrasts(name, level=0.9)
    assert list(found) == ["contrast", "time", *NUMBERS]
    assert found.contrast.tolist() == labels
    assert found.time.isna().all()
    close(found[NUMBERS], fit.table(0.9)[NUMBERS][: len(labels)], 1e-10)


@pytest.mark.parametrize("weights", [None, "copies"])
def test_an_interaction_is_averaged_over_the_subjects(weights):
    mean = np.average(PEOPLE.age, weights=weights and PEOPLE[weights])
    fit = rate("arm * age", case_weights=weights)
    at = fit.contrasts("arm", at={"age": [50, 70]})
    assert at.age.tolist() == [50, 70]
    for row, centre in zip((fit.contrasts(), at[:1], at[1:]), (mean, 50, 70)):
        centred = rate(f"arm * I(age - {centre:.15f})", case_weights=weights).table()[:1]
        close(row[["estimate", "se"]], centred[["estimate", "se"]], 1e-8)
        close(row[["lower", "upper"]], centred[["lower", "upper"]], 0.1 * row.se.iloc[0])


def test_all_pairs_and_chosen_values():
    fit = rate("site * arm", intervals="wald")
    pairs = fit.contrasts(pairs="all", at={"arm": 0})
    assert pairs.contrast.tolist() == ["south - north", "west - north", "west - south"]
    moved = rate("site * arm", pcm.Study.from_frames(**KEYS, reference={"site": "south"}), intervals="wald")
    close(pairs[NUMBERS][2:], moved.table().query("term == 'site[T.west]'")[NUMBERS], 1e-8)
    close(fit.contrasts("site", values=["south", "west"], at={"arm": 0})[NUMBERS], pairs[NUMBERS][2:], 1e-12)


def test_a_step_is_added_to_each_subjects_own_value():
    fit = rate("age + I(age ** 2) + arm:age")
    b = fit.table().estimate.to_numpy()
    expected = np.mean(10 * b[0] + ((PEOPLE.age + 10) ** 2 - PEOPLE.age**2) * b[1] + 10 * PEOPLE.arm * b[2])
    found = fit.contrasts("age", step=10)
    assert found.contrast.tolist() == ["per 10 of age"]
    close(found.estimate, expected, 1e-10)
    close(rate("age").contrasts(step=10).estimate, 10 * rate("age").table().estimate, 1e-12)


def test_a_spline_is_a_curve_with_one_test():
    """With no inner knots, it is a cubic."""
    spline, cubic = (
        rate(right, intervals="wald") for right in ("bs(lab, df=3)", "lab + I(lab ** 2) + I(lab ** 3)")
    )
    close(*(own.contrasts(values=[0, -1, 1.5])[NUMBERS] for own in (spline, cubic)), 1e-7)
    inside = PEOPLE.lab[PEOPLE.lab + 1 <= PEOPLE.lab.max()].to_numpy()[:, None]
    close(
        spline.contrasts().estimate,
        np.mean(((inside + 1) ** [1, 2, 3] - inside ** [1, 2, 3]) @ cubic.table().estimate),
        1e-7,
    )
    summary, joint = summary_of(spline), cubic.wald_test(list(cubic.table().term))
    for test in (summary["exposure"]["test"], summary["splines"][0]):
        close([test["statistic"], test["p_value"], test["df"]], [joint.statistic, joint.p_value, 3], 1e-6)
    low, median, high = np.quantile(PEOPLE.lab, [0.25, 0.5, 0.75], method="nearest").round(2)
    assert Headline.of(summary, {}).lines[0].term == f"lab: {high:g} vs {low:g}"
    (curve,) = summary["effect_curves"]
    expected = cubic.contrasts(values=[median, *curve["x"]])
    close(
        [curve[key] for key in ("estimate", "lower", "upper")],
        expected[["estimate", "lower", "upper"]].T,
        1e-6,
    )
    assert [row[:2] for row in tables.estimates(summary, {}).rows[1:]] == [
        ["bs(lab, df=3): joint test, 3 df", "a curve"]
    ]


def test_periods():
    whole, beside = (rate(right, intervals="wald") for right in ("arm:period(1, 2)", "arm * period(1, 2)"))
    found = beside.contrasts()
    assert found.time.tolist() == ["0-1", "1-2", "2+"]
    close(found[NUMBERS], whole.table()[NUMBERS], 1e-8)
    close(beside.contrasts(times=[0, 1, 1.01, 3])[NUMBERS], found[NUMBERS].iloc[[0, 0, 1, 2]], 1e-12)
    assert [row["term"] for row in summary_of(beside)["exposure"]["rows"]] == whole.table().term.tolist()


@pytest.mark.parametrize("model", [pcm.Longitudinal, pcm.VisitWeighted])
def test_functions_of_time(model):
    fit = model("y ~ arm * t").fit(VISITS)
    b, covariance = (
        fit.table().query("process == 'response'").set_index("term").estimate,
        fit.covariance().loc["response", "response"],
    )
    found, own = fit.contrasts(times=[1, 3]), ["arm", "arm:t"]
    loadings = np.array([[1, 1], [1, 3]])
    close(found.estimate, loadings @ b[own], 1e-10)
    close(found.se**2, np.diag(loadings @ covariance.loc[own, own].to_numpy() @ loadings.T), 1e-10)
    quartiles = np.quantile(VISITS.to_frames()["visits"].time, [0.25, 0.5, 0.75], method="nearest")
    assert fit.contrasts().time.tolist() == [float(f"{time:.2g}") for time in quartiles]
    summary = summary_of(fit)
    close(
        [summary["exposure"]["test"][key] for key in ("statistic", "df")],
        [fit.wald_test(own).statistic, 2],
        1e-8,
    )
    (curve,) = summary["effect_curves"]
    close(curve["estimate"], b["arm"] + b["arm:t"] * np.array(curve["x"]), 1e-10)
    with pytest.raises(pcm.DataError, match="known only from the first visit to the last"):
        fit.contrasts(times=0)


def test_each_type_and_each_event_has_its_row():
    types = pcm.MultivariatePanel("a + b ~ arm + age", effects="by_type").fit(VISITS)
    order = pcm.EventOrder("event ~ arm + age", effects="by_event", max_events=2).fit(EVENTS)
    for fit, parts in ((types, ["a", "b"]), (order, ["event 1", "event 2"])):
        terms = [f"arm[{part}]" for part in parts]
        assert fit.contrasts().contrast.tolist() == [f"1 - 0[{part}]" for part in parts]
        close(fit.contrasts()[NUMBERS], fit.table().set_index("term").loc[terms, NUMBERS], 1e-10)
        close(summary_of(fit)["exposure"]["test"]["p_value"], fit.wald_test(terms).p_value, 1e-10)


def test_the_exposure_is_a_setting():
    fit = rate("age + arm", exposure="Arm")
    assert fit.contrasts().contrast.tolist() == ["1 - 0"]
    assert set(fit.subgroups(EVENTS, "site").term) == {"arm"}
    assert [line.term for line in Headline.of(summary_of(fit), {}).lines] == ["arm"]
    with pytest.raises(pcm.ConfigError, match="`exposure` must be a column of the formula, and 'arn' is not"):
        rate("age + arm", exposure="arn")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"column": "agee"}, "no covariate 'agee'. Did you mean 'age'"),
        ({"column": "arm", "step": 2}, "takes no `step`"),
        ({"column": "age", "step": 0}, "`step`"),
        ({"column": "age", "pairs": "all"}, "needs the `values`"),
        ({"pairs": "every"}, "`pairs`"),
        ({"at": {"arm": 1}}, "`at` is for other columns"),
        ({"at": {"age": []}}, "at least one value"),
        ({"at": {"site": "east"}}, "no level 'east'"),
        ({"at": {"age": range(20_000)}}, "20,000 combinations"),
        ({"times": 99}, "longest follow-up"),
    ],
)
def test_what_cannot_be_compared_is_refused(arguments, message):
    with pytest.raises((pcm.ConfigError, pcm.DataError), match=message):
        rate("arm * age + site").contrasts(**arguments)


def test_a_stratum_is_moved_with_its_covariate():
    fit = rate("arm:lab + strata(arm)")
    with pytest.raises(pcm.ConfigError, match="'arm' is in strata"):
        fit.contrasts("arm")
    assert "`standardise` compares their curves" in wording.main_sentences(summary_of(fit), {})[0]
    for own in (fit, rate("lab + strata(arm)")):
        expected = [own.predict(PEOPLE.assign(arm=arm), 2, resamples=0).estimate.mean() for arm in (0, 1)]
        close(own.standardise("arm", 2, resamples=0).estimate[:2], expected, 1e-10)


def test_the_subgroups_of_an_interaction(monkeypatch):
    study = case("interaction", monkeypatch)
    found = rate("x * sex", study, intervals="wald").subgroups(study, ["region", "sex"])
    close(found.estimate[0], -0.213634, 1e-6)
    wheres = [{"region": "north"}, {"region": "south"}]
    alone = [rate("x * sex", study, intervals="wald", where=where).contrasts() for where in wheres]
    alone += [rate("x", study, intervals="wald", where={"sex": sex}).contrasts() for sex in "FM"]
    close(found[NUMBERS], pd.concat(alone)[NUMBERS], 1e-8)
    z = (found.estimate[0] - found.estimate[1]) / np.hypot(found.se[0], found.se[1])
    close(found.p_interaction[0], 2 * stats.norm.sf(abs(z)), 1e-10)


def test_curves_end_with_their_stratum(monkeypatch):
    fit = rate("x + strata(site)", case("short_stratum", monkeypatch))
    with pytest.warns(pcm.DataWarning, match="blank at time 24: the curve is identified only"):
        found = fit.standardise("x", [5, 24], resamples=3)
    assert found[["estimate", "se", "lower", "upper"]].isna().all(axis=1).tolist() == [False, True] * 4


def bladder1():
    flags = {"event": {"column": "status", "values": [1]}, "terminal": {"column": "status", "values": [2, 3]}}
    return pcm.read_study(
        events=ROOT / "resources/bladder1.csv", id="id", start="start", time="stop", **flags
    )


def test_a_headline_has_every_arm_and_a_global_test():
    fit = rate("treatment + number", bladder1())
    lines = Headline.of(summary_of(fit), {}).lines
    names = ["treatment: pyridoxine vs placebo", "treatment: thiotepa vs placebo", "treatment: global test"]
    assert [line.term for line in lines] == names
    assert lines[2].effect == f"p = {fit.wald_test('treatment').p_value:.3f}"


def test_a_level_too_small_to_show_its_variance_is_not_fitted():
    study = bladder1()
    found = rate("treatment", study).subgroups(study, "number")
    assert found.query("subjects == 4").note.str.startswith("Not fitted").tolist() == [True]
    assert (found.se.dropna() > 0.1).all()


def test_adjusted_rates_allow_for_the_sample_of_covariates():
    for right in ("arm + age", "arm + age + cluster(id)"):
        fit = pcm.NegativeBinomial(f"event ~ {right}", intervals="wald").fit(EVENTS)
        x = np.column_stack([np.ones(150), np.ones(150), PEOPLE.age])
        rates = np.exp(x @ fit.table().estimate[:3])
        gradient, of_sample = rates @ x / 150, (rates - rates.mean()) / 150
        variance = gradient @ fit.covariance().to_numpy()[:3, :3] @ gradient + of_sample @ of_sample
        if "cluster" in right:
            variance = ((fit.influence().to_numpy()[:, :3] @ gradient + of_sample) ** 2).sum()
        expected = rates.mean() * np.exp(
            np.array([0, -1, 1]) * stats.norm.ppf(0.95) * np.sqrt(variance) / rates.mean()
        )
        close(fit.rates("arm", level=0.9).iloc[1, 1:].astype(float), expected, 1e-10)


def test_a_small_groups_estimates_are_hidden():
    people = PEOPLE.assign(site=np.where(PEOPLE.id <= 3, "zone", PEOPLE.site))
    fit = pcm.NegativeBinomial("event ~ site + arm").fit(pcm.Study.from_frames(**KEYS | {"subjects": people}))
    summary = without_small_groups(summary_of(fit), Privacy(5))
    for table in (tables.estimates(summary, {}), tables.contrasts(summary, {}), tables.rates(summary, {})):
        assert [row[0] for row in table.rows if "hidden" in row] in (["site: zone vs north"], ["zone"])
    assert not any("zone" in text for text in wording.main_sentences(summary, {}))
    assert [line.effect for line in Headline.of(summary, {}).lines][2] == "hidden"


def test_a_curves_label_follows_the_study():
    def label(model, study):
        return next(iter(fitted_of(model.fit(study)).estimator.quantities().values())).label

    deaths = PEOPLE.query("died").assign(t=lambda frame: frame.end)[["id", "t"]]
    of_death, without = (
        pcm.Study.from_frames(**KEYS | own) for own in ({"events": deaths}, {"terminal": None})
    )
    cox, mean = pcm.EventOrder("event ~ arm", max_events=1), pcm.RecurrentRate("event ~ arm")
    assert [label(cox, study) for study in (EVENTS, of_death)] == [
        "Share with no event yet, if nobody died",
        "Share with no event yet",
    ]
    assert [label(mean, study) for study in (EVENTS, without)] == [
        "Mean number of events, if nobody died",
        "Mean number of events",
    ]
