"""Quick, seeded versions of the papers' studies. Bounds are 3.5 Monte Carlo errors."""

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.pipeline.planning.config import Config
from pcmodels.pipeline.planning.config_files import read_config
from pcmodels.pipeline.planning.locations import published_path
from pcmodels.simulation.experiment import Experiment
from pcmodels.simulation.runner import run_replicates
from pcmodels.simulation.summary import _published_for, _read_published, failures
from pcmodels.study.study import data_of
from tests.studies import ROOT, close

STUDIES = {
    "joint": (
        pcm.JointPanelGenerator(n=300, beta=0.5, eta=1, phi1=-1, phi2=1),
        pcm.JointPanel("count ~ x", resamples=50),
        pcm.NaivePanel("count ~ x"),
    ),
    "longitudinal": (
        pcm.LongitudinalGenerator(gamma1=-0.25, gamma2=0.5),
        pcm.Longitudinal("y ~ x1 + x2", history="visits_before"),
        pcm.Longitudinal("y ~ x1 + x2"),
    ),
    "multivariate": (
        pcm.MultivariatePanelGenerator(xi=1, power=2),
        pcm.MultivariatePanel("count1 + count2 ~ x"),
        pcm.MultivariatePanel("count1 + count2 ~ x", dropout="none"),
    ),
    "additive": (
        pcm.AdditiveFrailtyGenerator(),
        pcm.AdditiveFrailty("event ~ x", resamples=20),
        pcm.AdditiveFrailty("event ~ x", frailty="none"),
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_right_model_is_unbiased_and_the_same_check_fails_the_wrong_one(name):
    generator, right, wrong = STUDIES[name]
    summary = pcm.simulate(generator, {"right": right, "wrong": wrong}, replicates=200).dropna(subset="truth")
    biased = summary.bias.abs() > 3.5 * summary.bias_mcse
    assert not biased[summary.estimator == "right"].any()
    assert biased[(summary.estimator == "wrong") & (summary.process == "response")].any()
    close(summary.coverage[summary.estimator == "right"], 0.95, 3.5 * np.sqrt(0.05 * 0.95 / 200))


def test_the_joint_models_checks_have_size_and_power():
    generator = pcm.JointPanelGenerator(covariate="levels", beta=-0.2, gamma=0.2, eta=0.2, phi1=-1, phi2=1)
    model = {"joint": pcm.JointPanel("count ~ x", resamples=0)}
    summary = pcm.simulate(
        generator, model, grid={"k3": [0, 3]}, replicates=80, draws=40, functional_form=True
    )
    rates = summary.query("process == 'test'").set_index(["k3", "term"]).rejection
    assert (rates[0] < 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / 80)).all()
    assert (rates[3] > 0.3).all()


def test_a_replicate_depends_only_on_the_seed_the_cell_and_its_number():
    model = {"joint": pcm.JointPanel("count ~ x", resamples=5)}

    def values(grid, replicates, seed=1):
        results = run_replicates(
            Experiment.of(pcm.JointPanelGenerator(), grid, model, 0, seed, False), replicates
        )
        return results.values[-3:]

    alone = values({"eta": [1]}, range(4, 5))
    close(values({"eta": [0.2, 1.0], "n": [200]}, range(5)), alone, 0)
    assert (values({"eta": [1]}, range(4, 5), seed=2) != alone).all()


def test_an_estimator_does_not_depend_on_those_it_is_run_with():
    generator = pcm.JointPanelGenerator(n=60, covariate="levels", beta=0.1, gamma=0.1, eta=0.1)
    models = {
        "early": pcm.JointPanel("count ~ x", tau=2, resamples=5),
        "joint": pcm.JointPanel("count ~ x", resamples=5),
        "logged": pcm.NaivePanel("count ~ log1p(x)"),
        "naive": pcm.NaivePanel("count ~ x"),
        "measured": pcm.Longitudinal("count ~ x"),
        "frailty": pcm.PanelFrailty("count ~ x"),
    }
    together = pcm.simulate(generator, models, replicates=3)
    alone = pd.concat([pcm.simulate(generator, dict([item]), replicates=3) for item in models.items()])
    pd.testing.assert_frame_equal(together, alone.reset_index(drop=True), check_exact=True)


def test_failed_fits_are_counted():
    generator, model = pcm.JointPanelGenerator(n=12), {"joint": pcm.JointPanel("count ~ x", resamples=0)}
    row = pcm.simulate(generator, model, replicates=40).iloc[0]
    assert 0 < row.failed == 40 - row.replicates
    reasons = failures(run_replicates(Experiment.of(generator, {}, model, 0, 1, False), range(40)))
    assert sum(int(reason.split()[1]) for reason in reasons) == row.failed


@pytest.mark.parametrize(
    "generator",
    [generator for generator, *_ in STUDIES.values()] + [pcm.AdditiveFrailtyGenerator(covariate="ramp")],
)
def test_generated_studies_pass_the_checks_that_they_skip(generator):
    study = generator.draw(2)
    frames = study.to_frames()
    counts = {"counts": list(data_of(study).rows.counts)} if study.kind == "visits" else {}
    checked = pcm.Study.from_frames(
        **frames, id="id", time="time", followup="followup", terminal="terminal", **counts
    )
    pd.testing.assert_frame_equal(checked.to_frames()[study.kind], frames[study.kind])


def test_every_cell_of_the_papers_finds_its_published_figure():
    config = Config.checked(read_config(ROOT / "config" / "simulations.yaml"))
    for simulation in (each for each in config.simulations.values() if each.published):
        experiment = Experiment.from_settings(simulation.experiment(1))
        figures = _read_published(published_path(simulation.published), experiment.cells[0])
        for cell in experiment.cells:
            for estimator in experiment.models:
                row = {"estimator": estimator, "process": "response", "term": next(iter(cell.truth))[1]}
                assert _published_for(figures, vars(cell) | row), (simulation.published, cell)


def test_a_list_in_the_place_of_a_models_name_is_refused():
    study = {"generator": "joint_panel", "estimators": {"own": {"model": ["naive_panel"]}}}
    with pytest.raises(pcm.ConfigError, match="There is no model"):
        Config.checked({"simulations": {"power": study}})
