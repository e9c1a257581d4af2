import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from tests.studies import close, random_study


def test_isotonic_curve_worked_by_hand():
    visits = pd.DataFrame({"id": [2, 1, 1, 2, 3], "t": [3, 1, 2, 1, 3], "n": [1, 2, 2, 0, 4]})
    study = pcm.Study.from_frames(visits=visits, id="id", time="t", counts="n")
    # Mean totals are 1, 4 and 2.5 from 2, 1 and 2 visits; the last two pool to 3.
    close(pcm.mean_curves(study, method="isotonic", times=[1, 2, 3], resamples=0).estimate, [1, 3, 3], 1e-12)


def test_likelihood_curve_with_one_schedule_is_the_running_mean():
    visits = pd.DataFrame({"id": [1, 1, 2, 2, 3], "t": [1, 2, 1, 2, 1], "n": [1, 3, 2, 1, 6]})
    study = pcm.Study.from_frames(visits=visits, id="id", time="t", counts="n")
    close(pcm.mean_curves(study, times=[1, 2], resamples=0).estimate, [3, 5], 1e-9)


def test_event_curves_worked_by_hand():
    subjects = pd.DataFrame({"id": [1, 2, 3, 4], "end": [1.5, 4, 4, 2.5], "died": [1, 0, 0, 0]})
    events = pd.DataFrame({"id": [3, 1, 2, 2], "t": [3, 1, 2, 1]})
    study = pcm.Study.from_frames(
        events=events, subjects=subjects, id="id", time="t", followup="end", terminal="died"
    )
    close(
        pcm.mean_curves(study, method="without_terminal", times=[3, 1]).estimate,
        [2 / 4 + 1 / 3 + 1 / 2, 2 / 4],
        1e-12,
    )
    close(pcm.mean_curves(study, times=[3]).estimate, 2 / 4 + 3 / 4 * (1 / 3 + 1 / 2), 1e-12)


@pytest.mark.parametrize("method", ["with_terminal", "without_terminal"])
def test_event_bands_use_the_numerical_influence(method):
    study = random_study(1, 25, kind="events", ties=True)
    frames, grid = study.to_frames(), np.arange(0.5, 3.1, 0.5)
    counts = (
        pd.crosstab(frames["events"].id, frames["events"].time)
        .reindex(index=study.ids, columns=grid, fill_value=0)
        .to_numpy()
    )

    def mean(case):
        at_risk = case @ (study.followup[:, None] >= grid)
        hazard = (
            (case * study.died * (method == "with_terminal")) @ (study.followup[:, None] == grid) / at_risk
        )
        return np.append(1, np.cumprod(1 - hazard))[:-1] @ (case @ counts / at_risk)

    se = np.linalg.norm([mean(1 + 1e-20j * row).imag / 1e-20 for row in np.eye(25)])
    row = pcm.mean_curves(study, method=method, times=3).iloc[0]
    close(
        [row.estimate, np.log(row.upper / row.estimate) * row.estimate / 1.959963984540054],
        [mean(np.ones(25)), se],
        1e-10,
    )


@pytest.mark.parametrize("method", ["likelihood", "isotonic"])
def test_panel_curves_find_the_truth_in_each_group(method):
    study = pcm.JointPanelGenerator(n=4000, beta=-0.5).draw()
    curves = pcm.mean_curves(study, by="x", method=method, times=[1, 2], resamples=0)
    np.testing.assert_allclose(
        curves.estimate, curves.time * np.exp(-0.5 * curves.group.astype(float)), rtol=0.15
    )


@pytest.mark.parametrize("gamma", [0.0, 1.0])
def test_the_k_sample_test_keeps_its_size_whatever_the_visit_rates(gamma):
    generator = pcm.JointPanelGenerator(n=150, beta=0, gamma=gamma / 4, eta=0, covariate="levels")
    rejected = np.mean(
        [pcm.compare_mean_curves(generator.draw(seed), by="x").p_value < 0.05 for seed in range(400)]
    )
    close(rejected, 0.05, 3 * np.sqrt(0.05 * 0.95 / 400))


def test_the_k_sample_test_sees_a_difference():
    result = pcm.compare_mean_curves(pcm.JointPanelGenerator(n=400, beta=0.7).draw(), by="x")
    assert (result.df, result.p_value < 0.001) == (1, True)
