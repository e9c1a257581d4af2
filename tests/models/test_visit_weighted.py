import io
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from tests.models.checks import subject_paths
from tests.reference.common import case_weight_derivatives
from tests.reference.visit_weighted import visit_weighted
from tests.studies import ROOT, close, column, random_tables

MATCHING = "~ tanh(last(y)) + x"


def tables(family="gaussian", **options):
    keys = random_tables(4, 45, **options)
    rows = keys["visits"].assign(score=lambda frame: np.cos(7 * frame.y))
    if "entry" in keys["subjects"]:
        rows = rows[rows.t >= rows.id.map(keys["subjects"].set_index("id").entry)]
    keys["visits"] = rows.assign(
        y={"gaussian": rows.y, "binomial": (rows.y > 3) * 1, "poisson": rows.b}[family]
    )
    keys["subjects"]["age"] = (keys["subjects"].age - 60) / 8
    return keys


def history(subject, earlier, t):
    last, visits = earlier.y[-1] if len(earlier) else 2, earlier.t[earlier.t > subject.entry]
    return [
        last,
        subject.arm,
        subject.dose,
        len(visits),
        (visits > t - 1).sum(),
        t - max([subject.entry, *visits]),
    ]


HISTORY = "~ last(y, 2) + arm + dose + visits_before + visits_within(1) + time_since_visit"


@pytest.mark.parametrize(
    ("family", "data", "settings", "reference"),
    [
        ("gaussian", {}, {}, {"shared": [1]}),
        ("binomial", {"ties": True}, {"stabilise": False}, {}),
        ("poisson", {}, {"sensitivity": 0.2, "truncate": 0.9}, {"shared": [1], "q": 0.2, "truncate": 0.9}),
        (
            "gaussian",
            {"ties": True, "late": True},
            {"case_weights": "days"},
            {"shared": [1], "stratum": "site"},
        ),
    ],
)
def test_the_fit_equals_its_transcription(family, data, settings, reference):
    keys = tables(family, **data)
    formula = "y ~ arm + log(t) + arm:t + score" + " + strata(site)" * ("stratum" in reference)
    fit = pcm.VisitWeighted(formula, visits_formula=HISTORY, family=family, **settings).fit(
        pcm.Study.from_frames(**keys)
    )
    case = keys["subjects"].days if "case_weights" in settings else None
    expected = visit_weighted(
        keys["subjects"],
        keys["visits"],
        lambda v: (v.arm, np.log(v.t), v.arm * v.t, v.score),
        history,
        family=family,
        case=case,
        **reference,
    )
    close(column(fit, "estimate"), expected, 1e-8)
    assert column(fit, "term", "visits").tolist() == HISTORY[2:].split(" + ")
    assert any("no term for site" in note for note in fit.notes) == ("stratum" in reference)


@pytest.mark.parametrize(
    ("family", "settings"),
    [("gaussian", {"ties": "efron"}), ("binomial", {"truncate": 0.9}), ("poisson", {"sensitivity": 0.2})],
)
def test_the_influence_is_the_numerical_one(family, settings):
    study = pcm.Study.from_frames(**tables(family, ties=family == "gaussian"))
    model = pcm.VisitWeighted(
        "y ~ arm * t + age", visits_formula=HISTORY + " + age", family=family, case_weights="days", **settings
    )
    estimator = fitted_of(model.fit(study)).estimator
    design, subjects, times = estimator.design, np.arange(8), np.array([1.0, 3.0])
    h = design.x[:, 0] * (design.x[:, 3] > 0)

    def statistics(case):
        refitted = estimator.refit(replace(design, case_weights=design.weights * case))
        # The weights have a mean of 1, which scales the whole path.
        return np.append(
            refitted.estimate,
            refitted.residual_process().path(h, times) / refitted.weighting[0][0] * raw(refitted),
        )

    def raw(each):
        found = each.state["observation"]
        return np.exp(estimator.weighting[1][0] @ np.append(found["coefficients"], found["stabiliser"]))

    numerical, size = case_weight_derivatives(statistics, design.n, subjects, 1e-5), len(estimator.estimate)
    close(estimator.influence[subjects], numerical[:, :size], 1e-6)
    if "truncate" not in settings:
        paths = subject_paths(estimator, h, times)[subjects] / estimator.weighting[0][0] * raw(estimator)
        close(paths, numerical[:, size:], 1e-4)


def test_phenobarb_matches_irreglong():
    if not shutil.which("Rscript"):
        pytest.skip("needs R with nlme")
    text = subprocess.check_output(["Rscript", "-e", "write.csv(nlme::Phenobarb)"], text=True)
    rows = pd.read_csv(io.StringIO(text)).dropna(subset="conc").query("time < 384")
    study = pcm.Study.from_frames(visits=rows.assign(end=384), id="Subject", time="time", followup="end")
    bands = "~ last(conc <= 20, 0) + I((last(conc, 0) > 20) & (last(conc, 0) <= 30)) + last(conc > 30, 0)"
    formula = f"conc ~ time + I(time ** 3 / {(rows.time**3).mean()}) + log(time)"
    fit = pcm.VisitWeighted(formula, visits_formula=bands, ties="efron", stabilise=False).fit(study)
    close(
        column(fit, "estimate"),
        [19.123610, 0.105955, -3.327479, 0.750067, -2.274534, -2.673306, -2.999821],
        1e-5,
    )


def test_weights_remove_the_bias_and_the_true_sensitivity_the_rest():
    generator = pcm.VisitWeightedGenerator(n=6000, unseen=0.3, recall=0.5)
    fit = pcm.VisitWeighted(generator.formula, visits_formula=MATCHING, sensitivity=[0.3, 0]).fit(
        generator.draw()
    )
    table = fit.sensitivity()
    errors = (table.estimate - table.term.map(lambda term: generator.truth["response", term])) / table.se
    assert errors[table.q == 0.3].abs().max() < 3 < errors[table.q == 0].abs().max()
    close(table[table.q == 0].estimate, column(fit, "estimate", "response"), 0)
    close(table.q_per_sd, table.q * fitted_of(fit).prepared.design.response.std(ddof=1), 1e-12)


def test_the_tipping_point_is_where_a_limit_meets_zero():
    fit = pcm.VisitWeighted("y ~ x + time").fit(pcm.VisitWeightedGenerator(beta=0.2, slope=0, n=400).draw())
    (point, *_) = [q for q in fit.tipping_points("time") if np.isfinite(q)] + [
        q for q in fit.tipping_points() if np.isfinite(q)
    ]
    rows = fit.sensitivity([point])
    assert rows[["lower", "upper"]].abs().min(axis=None) < 1e-3
    with pytest.raises(pcm.ConfigError, match="no sensitivity analysis"):
        pcm.Longitudinal("y ~ x1").fit(pcm.LongitudinalGenerator().draw()).sensitivity()


def test_curves_are_the_inverse_link_of_the_terms():
    study = pcm.VisitWeightedGenerator(family="binomial").draw()
    fit = pcm.VisitWeighted("y ~ x:period(2) + sqrt(time)", family="binomial").fit(study)
    b = dict(zip(column(fit, "term", "response"), column(fit, "estimate")))
    linear = (
        b["Intercept"]
        + b["sqrt(time)"] * np.sqrt([2, 3])
        + [b["x:period[0-2]"], b["x:period[2+]"] + b["period[2+]"]]
    )
    close(fit.predict({"x": [1]}, [2, 3], resamples=0).estimate, 1 / (1 + np.exp(-linear)), 1e-12)


def test_the_last_value_of_a_factor_and_of_a_sparse_column():
    keys = tables()
    rows = keys["visits"]
    keys["visits"] = rows.assign(
        state=np.where(rows.y > 3, "high", "low"), sparse=rows.score.where(rows.a > 0)
    )
    study = pcm.Study.from_frames(**keys)
    named = pcm.VisitWeighted("y ~ arm", visits_formula="~ last(state, 'low') + last(sparse, 0)").fit(study)
    coded = pcm.VisitWeighted("y ~ arm", visits_formula="~ last(y <= 3, 1) + last(sparse, 0)").fit(study)
    close(column(named, "estimate"), column(coded, "estimate"), 1e-9)
    assert "last(state, 'low')[T.low]" in column(named, "term")
    assert any("passes over" in note for note in named.notes)


def test_on_one_schedule_the_weights_are_all_one():
    study = pcm.read_study(visits=ROOT / "resources/epil.csv", id="subject", time="week")
    fit, rows = pcm.VisitWeighted("y ~ age").fit(study), pd.read_csv(ROOT / "resources/epil.csv")
    close(column(fit, "estimate"), [*np.polyfit(rows.age, rows.y, 1)[::-1], 0, 0], 1e-9)


def test_extreme_weights_warn_and_truncating_ends_it():
    study = pcm.VisitWeightedGenerator(n=400, recall=2.5).draw()
    with pytest.warns(pcm.FitWarning, match="weights are extreme"):
        pcm.VisitWeighted("y ~ x", visits_formula=MATCHING).fit(study)
    assert not pcm.VisitWeighted("y ~ x", visits_formula=MATCHING, truncate=0.8).fit(study).warnings


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("y ~ arm", {"visits_formula": "~ last(y)"}, r"no value before the first visit.*as in last\(y, "),
        ("y ~ arm", {"visits_formula": "~ score"}, r"write last\(score\)"),
        ("y ~ arm", {"visits_formula": "~ arm:t"}, "cannot use functions of time"),
        ("y ~ arm", {"visits_formula": "~ log(time_since_visit)"}, "a term of its own"),
        ("y ~ arm", {"visits_formula": "~ last(y, arm)"}, "must read last"),
        ("y ~ arm", {"visits_formula": "~ cluster(ward)"}, "belong in `formula`"),
        ("y ~ last(y, 0)", {}, "belongs in the `visits_formula`"),
        ("y ~ arm", {"family": "binomial"}, "needs values from 0 to 1"),
        ("score ~ arm", {"family": "poisson"}, "needs values of 0 or more"),
        ("I(y > 99) ~ arm", {"family": "binomial"}, "the same at every visit"),
        ("y ~ arm", {"truncate": 99}, "at most 1"),
    ],
)
def test_what_cannot_be_done_is_named(formula, settings, message):
    with pytest.raises((pcm.ConfigError, pcm.DataError), match=message):
        pcm.VisitWeighted(formula, **settings).fit(pcm.Study.from_frames(**tables()))
