import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from tests.models.checks import check_against_dense
from tests.reference.longitudinal import DenseLongitudinal
from tests.studies import bladder, close, column, random_study, random_tables

FORMULA = "log1p(new_tumours) ~ thiotepa + initial_tumours"
GAMMA, GAMMA_SE = [0.50228588, -0.0089133465], [0.11787623, 0.033025998]
ALL_TERMS = ["visits_before", "visits_within(1.5)", "time_since_visit"]


@pytest.mark.parametrize(
    ("history", "estimate", "se", "paper", "paper_se"),
    [
        ([], [-0.19463566, 0.049186522], [0.045066296, 0.013323883], [-0.1946, 0.0492], [0.0456, 0.0131]),
        (
            ["visits_within(6)"],
            [-0.13603877, 0.047242258, -0.031208148],
            [0.050054788, 0.013464833, 0.0092850830],
            [-0.1350, 0.0472, -0.0317],
            [0.0501, 0.0132, 0.0096],
        ),
        (
            ["time_since_visit"],
            [-0.17279720, 0.049326794, 0.016817490],
            [0.045067446, 0.013463418, 0.0074893552],
            [-0.1746, 0.0493, 0.0150],
            [0.0484, 0.0133, 0.0078],
        ),
    ],
)
def test_bladder_trial(history, estimate, se, paper, paper_se):
    fit = pcm.Longitudinal(FORMULA, history=history).fit(bladder())
    close(column(fit, "estimate"), estimate + GAMMA, 1e-7)
    close(column(fit, "se"), se + GAMMA_SE, 1e-7)
    close(column(fit, "estimate", "response"), paper, 0.002)
    close(column(fit, "se", "response"), paper_se, 0.004)
    assert column(fit, "term", "response").tolist() == ["thiotepa", "initial_tumours", *history]


def test_bladder_joint_tests_and_correlations():
    fit = pcm.Longitudinal(FORMULA, history="visits_within(6)", intervals="wald").fit(bladder())
    tests = fit.tests().set_index("test")
    close(tests.statistic, [(0.031208148 / 0.0092850830) ** 2, 27.84, 13.22], 0.005)
    close(tests.p_value["direct_and_indirect: initial_tumours"], 0.0013, 5e-5)
    se = column(fit, "se")
    correlation = (fit.covariance().to_numpy() / np.outer(se, se))[:3, 3:]
    close(correlation.ravel(), [0.09, 0.09, 0.01, 0.19, -0.21, -0.21], 0.005)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("history", [[], *([term] for term in ALL_TERMS), ALL_TERMS])
def test_equals_the_dense_equations(history, ties, varying):
    weight = "at_risk" if ties else "one"
    study = random_study(len(history) + ties, 25, ties=ties, varying=varying)
    fit = pcm.Longitudinal("y ~ arm + lab", history=history, weight=weight).fit(study)
    design = fitted_of(fit).prepared.design
    assert design.time_varying == varying
    dense = check_against_dense(fit, lambda case: DenseLongitudinal(design, history, ties, case))
    close(fit.influence(), dense.influence(), 1e-8)


def test_a_baseline_measurement_does_not_count_as_a_visit():
    keys = random_tables(1)
    plain = pcm.Longitudinal("y ~ arm", history="visits_before").fit(pcm.Study.from_frames(**keys))
    keys["visits"] = pd.concat(
        [keys["visits"], pd.DataFrame({"id": keys["subjects"].id, "t": 0.0, "a": 0, "b": 0, "y": 1.0})]
    )
    with pytest.warns(pcm.DataWarning, match="40 visits at time 0 count as enrolment"):
        fit = pcm.Longitudinal("y ~ arm", history="visits_before").fit(pcm.Study.from_frames(**keys))
    close(column(fit, "estimate", "visits"), column(plain, "estimate", "visits"), 1e-12)
    assert not np.array_equal(column(fit, "estimate", "response"), column(plain, "estimate", "response"))


def test_scheduled_visits_leave_no_history_to_fit():
    rng = np.random.default_rng(1)
    visits = pd.DataFrame({"id": np.repeat(range(20), 3), "t": [1, 2, 3] * 20, "y": rng.normal(size=60)})
    study = pcm.Study.from_frames(visits=visits.assign(arm=visits.id % 2), id="id", time="t")
    with pytest.raises(pcm.FitError, match=r"response fit is singular.*'visits_before'"):
        pcm.Longitudinal("y ~ arm", history="visits_before").fit(study)


@pytest.mark.parametrize("history", ["visit_before", "visits_within(0)", ["visits_before"] * 2])
def test_bad_history_is_refused(history):
    with pytest.raises(pcm.ConfigError, match="`history`"):
        pcm.Longitudinal("y ~ arm", history=history)
