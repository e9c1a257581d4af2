from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import gammaln

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from pcmodels.inference.draws import Purpose, subject_multipliers
from pcmodels.models.joint_frailty.integrals import log_integrals
from tests.reference.common import covariates_at
from tests.reference.trial_models import DenseJointFrailty, derivatives
from tests.studies import close, column, heart_failure, random_study, readmission


@pytest.mark.parametrize(
    ("study", "formula", "estimates", "errors"),
    [
        (
            heart_failure,
            "event ~ trt",
            [-0.21624, -0.77752, 0.93079, 2.8587],
            [0.0924, 0.3066, 0.0882, 0.498],
        ),
        (readmission, "event ~ chemo", [-0.18791, 0.52993, 2.01586, 1.1634], [0.1878, 0.2834, 0.2381, 0.167]),
    ],
)
def test_reference_values(study, formula, estimates, errors):
    fit = pcm.JointFrailty(formula).fit(study())
    close(column(fit, "estimate"), estimates, 1e-3)
    close(column(fit, "se") / errors, 1, 0.01)
    doubts = [text.split(" (")[0] for text in fit.warnings]
    assert doubts == ["The hazards of death are not proportional in 'chemo'"] * (study is readmission)


@pytest.mark.parametrize("theta", [0.001, 0.1, 1, 6])
@pytest.mark.parametrize("alpha", [0, 1])
def test_the_integral_equals_its_closed_form(theta, alpha):
    events, died, rate, hazard = np.array([[0, 0, 1, 60], [0, 1, 0, 1], [0, 0.01, 3, 20], [0, 0.001, 0.5, 4]])
    power, k = events + alpha * died, 1 / theta
    exact = gammaln(power + k) - gammaln(k) + k * np.log(k) - (power + k) * np.log(k + rate + alpha * hazard)
    close(log_integrals(events, died, rate, hazard, theta, alpha).value, exact - (1 - alpha) * hazard, 1e-8)


def test_the_fit_maximises_the_literal_likelihood_and_has_its_information():
    study = random_study(6, 60, kind="events", shape=0.5, ties=True, varying=True)
    fit = pcm.JointFrailty("event ~ arm + lab", terminal_formula="~ age").fit(study)
    estimator = fitted_of(fit).estimator
    design, at = estimator.design, estimator.parameters
    times, death_times = np.unique(design.time), np.unique(design.followup[design.died])
    counts = np.array(
        [[((design.subject == i) & (design.time == t)).sum() for t in times] for i in range(design.n)]
    )
    end = design.followup[:, None]
    x, w = (design.standardise(covariates_at(design, own)) for own in (times, death_times))
    deaths = design.died[:, None] & (end == death_times)
    dense = DenseJointFrailty(counts, deaths, end >= times, end >= death_times, x[:, :, :2], w[:, :, 2:])
    scores = derivatives(dense.loglik, at)
    covariance = np.linalg.inv(
        -derivatives(lambda p: derivatives(dense.loglik, p, 1e-3).sum(axis=0), at, 1e-3)
    )
    units = np.append(1 / design.scale, [estimator.theta, 1])
    close(scores.sum(axis=0) @ covariance, 0, 1e-6)
    close(column(fit, "se") / (np.sqrt(np.diag(covariance))[:5] * units), 1, 1e-4)
    close(fit.influence(), (scores @ covariance)[:, :5] * units, 1e-4)


def test_null_draws_are_the_derivative_of_the_process():
    study = random_study(6, 80, kind="events", shape=1, varying=True)
    estimator = fitted_of(
        pcm.JointFrailty("event ~ arm + lab + strata(site)", case_weights="days").fit(study)
    ).estimator
    design, probes = estimator.design, estimator.probes()
    normal = subject_multipliers(1, Purpose.LACK_OF_FIT, range(1), design)[:, 0]

    def path(step):
        refitted = estimator.refit(replace(design, case_weights=design.weights * (1 + step * normal)))
        return refitted.residual_process().observed(probes)

    numerical = (path(1e-3) - path(-1e-3)) / 2e-3
    drawn = next(iter(estimator.residual_process().null(probes, 1, 1)))[2][:, :, 0]
    close(drawn, numerical, 0.02 * np.abs(numerical).max())  # its linear system is solved roughly


@pytest.mark.parametrize(("since", "events"), [(0, 0), (1, 3)])
def test_predictions_equal_their_integrals(since, events):
    fit = pcm.JointFrailty("event ~ arm").fit(random_study(6, 80, kind="events", shape=1, ties=True))
    estimator = fitted_of(fit).estimator
    b, e, theta, alpha = column(fit, "estimate")
    shift, grid = 1 - estimator.design.centre[0], np.arange(0, 3.5, 0.5)
    rate, hazard = (
        np.exp(effect * shift)
        * (np.exp(estimator.parameters[own.jumps]) @ (own.equation.risk.times[:, None] <= grid))
        for own, effect in zip(estimator.likelihood.processes, (b, e))
    )

    def mean(power, until):
        def integrand(u):
            return (
                u**power
                * np.exp(-u * rate[2 * since] - u**alpha * hazard[until])
                * stats.gamma.pdf(u, 1 / theta, scale=theta)
            )

        return integrate.quad(integrand, 0, 60)[0]

    further = sum((rate[k] - rate[k - 1]) * mean(events + 1, k - 1) for k in range(2 * since + 1, 7))
    history = {"time": since, "events": events} if since else None
    found = [
        fit.predict({"arm": [1]}, 3, quantity=name, history=history, resamples=0).estimate[0]
        for name in ("mean", "survival")
    ]
    close(found, np.array([further, mean(events, 6)]) / mean(events, 2 * since), 1e-7)


def test_without_a_frailty_alpha_has_no_meaning():
    at_the_bound = 0
    for seed in range(6):
        study = pcm.JointFrailtyGenerator(theta=0).draw(seed)
        fit = pcm.JointFrailty("event ~ x").fit(study)
        assert "alpha has no meaning" in fit.warnings[0]
        assert np.isfinite(column(fit, "se")[:2]).all()
        if column(fit, "estimate")[2] == 0:
            at_the_bound += 1
            close(
                column(fit, "estimate")[:1],
                column(pcm.RecurrentRate("event ~ x").fit(study), "estimate"),
                1e-9,
            )
            assert np.isnan(column(fit, "estimate")[3])
    assert at_the_bound


def test_fixing_alpha_at_its_estimate_changes_nothing_else():
    study = pcm.JointFrailtyGenerator(alpha=-1).draw()
    free = column(pcm.JointFrailty("event ~ x").fit(study), "estimate")
    close(column(pcm.JointFrailty("event ~ x", alpha=free[3]).fit(study), "estimate"), free[:3], 1e-8)


def test_a_history_is_refused_where_it_would_be_ignored():
    study = pcm.JointFrailtyGenerator().draw()
    with pytest.raises(pcm.ConfigError, match="from a `history`"):
        pcm.RecurrentRate("event ~ x").fit(study).predict({"x": [1]}, 2, history={"time": 1, "events": 1})
    with pytest.raises(pcm.DataError, match="whole number of `events`"):
        pcm.JointFrailty("event ~ x").fit(study).predict({"x": [1]}, 2, history={"time": 1})
