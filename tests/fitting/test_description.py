"""What the report is told of a fit is what the fit's own methods give."""

import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.fitting.assumptions import Assumption, Assumptions, Checked
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.fit import fitted_of
from pcmodels.inference.intervals import TestResult
from tests.studies import close, column, random_study


def described(model, study):
    fit = model.fit(study)
    return fit, describe_fit(fitted_of(fit))


def test_a_curved_effect_is_drawn_against_the_median():
    study = random_study(1, 150, kind="events")
    fit, found = described(pcm.RecurrentRate("event ~ arm + age + I(age ** 2) + lab"), study)
    age, (curve,) = study.to_frames()["subjects"].age, found["effect_curves"]
    x, (_, linear, square, _) = np.array(curve["x"]), column(fit, "estimate")
    low, median, high = np.sort(age)[[1, 74, 148]].round(1)
    close(x, np.linspace(low, high, 41), 1e-9)
    close(curve["estimate"], linear * (x - median) + square * (x**2 - median**2), 1e-9)
    assert (curve["along"], found["exposure"]["test"], found["splines"]) == ("age", None, [])


def test_an_effect_that_follows_time_has_a_curve_for_each_contrast():
    fit, found = described(pcm.VisitWeighted("y ~ site * t", visits_formula="~ arm"), random_study(1, 150))
    assert [curve["along"] for curve in found["effect_curves"]] == [None, None]
    for curve in found["effect_curves"]:
        rows = fit.contrasts(times=curve["x"]).query(f"contrast == {curve['row']['contrast']!r}")
        close(
            [curve[key] for key in ("estimate", "lower", "upper")],
            rows[["estimate", "lower", "upper"]].T,
            1e-9,
        )
        assert len(curve["x"]) == 20
    assert (found["measured"], found["exposure"]["test"]["df"]) == (True, 4)


def test_a_term_that_follows_time_gets_no_test_of_form():
    fit = pcm.Longitudinal("y ~ lab + age + age:t").fit(random_study(1, 150))
    assert fit.functional_form().test.tolist() == ["functional_form: lab", "functional_form: age"]


def test_a_joint_fit_plots_its_deaths_alone_and_takes_the_draws_asked_for():
    study = random_study(1, 150)
    fit, found = described(pcm.JointPanel("a ~ arm + age", resamples=0), study)
    assert [(own["process"], own["term"]) for own in found["schoenfeld"]] == [
        ("terminal", "arm"),
        ("terminal", "age"),
    ]
    close([own["constant"] for own in found["schoenfeld"]], column(fit, "estimate", "terminal"), 1e-12)
    frames = study.to_frames()
    sizes = {"subjects": 150, "records": len(frames["visits"]), "deaths": frames["subjects"].terminal.sum()}
    assert (found["measured"], found["sizes"], fit.lack_of_fit(7).draws) == (False, sizes, 7)


def test_a_visit_at_entry_is_not_counted_and_a_plot_is_in_the_studys_time():
    study = pcm.VisitWeightedGenerator(n=80).draw()
    _, found = described(pcm.VisitWeighted("y ~ x", visits_formula="~ x"), study)
    assert (
        found["sizes"]["records"]
        == (study.to_frames()["visits"].time > 0).sum()
        < len(study.to_frames()["visits"])
    )
    study = random_study(1, 150)
    _, found = described(pcm.MultivariatePanel("a ~ arm"), study)
    times = study.to_frames()["visits"].time
    close(found["schoenfeld"][0]["time"], times.quantile((np.arange(12) + 0.5) / 12), 0.1)


class Doubtful(Assumptions):
    def effects(self):
        return []

    def assumptions(self):
        return {str(k): Assumption(TestResult(1, p), "Doubt", "Remedy.") for k, p in enumerate(self.settings)}


@pytest.mark.parametrize(
    ("p_values", "shown"),
    [
        ([0.0099], ["= 0.010"]),
        ([0.01], []),
        ([0.0009, 0.001, 0.0034], ["< 0.001", "= 0.001"]),
        ([0.009, np.nan], ["= 0.009"]),
    ],
)
def test_the_checks_that_can_be_made_share_one_level(p_values, shown):
    assert Checked(Doubtful(p_values, None)).warnings() == [f"Doubt (p {text}). Remedy." for text in shown]
