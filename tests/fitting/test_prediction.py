import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcmodels as pcm
from tests.studies import close, column, random_study, random_tables

X, TIMES = pd.DataFrame({"x": [0, 1]}), np.array([0.5, 1.5, 3.0])


def check_truth(fit, truth, quantity=None, new=X, times=TIMES):
    """The truth lies within four standard errors, which are themselves small; and one time alone gives the same."""
    found = fit.predict(new, times, quantity=quantity, resamples=20)
    expected = truth(new.iloc[found.row, 0].to_numpy(), found.time.to_numpy())
    se = (found.upper - found.lower) / 2 / stats.t.ppf(0.975, 19)
    assert (np.abs(found.estimate - expected) <= 4 * se + 1e-12).all()
    assert (se < 0.12 * np.maximum(np.abs(expected), 1)).all()
    single = fit.predict(new, times[1], quantity=quantity, resamples=0)
    close(single.estimate, found.estimate[found.time == times[1]], 1e-12)


@pytest.mark.parametrize(
    "model", [pcm.PanelRate, pcm.PanelPseudo, pcm.PanelFrailty, pcm.NaivePanel, pcm.SunWei]
)
def test_panel_means(model):
    fit = model("count ~ x").fit(pcm.JointPanelGenerator(n=3000, eta=0, death_rate=0.05).draw())
    check_truth(fit, lambda x, t: t * np.exp(0.5 * x))


def test_joint_model_gives_ratios_and_survival_but_no_mean():
    fit = pcm.JointPanel("count ~ x", resamples=50).fit(
        pcm.JointPanelGenerator(n=10_000, phi1=-1, phi2=1).draw()
    )
    check_truth(fit, lambda x, t: np.exp(0.5 * x))
    check_truth(fit, lambda x, t: np.exp(-t / 4 * np.exp(0.5 * x)), "survival")
    close(
        np.log(fit.predict(X).iloc[1][["estimate", "lower", "upper"]].astype(float)),
        fit.table().iloc[0][["estimate", "lower", "upper"]].astype(float),
        1e-12,
    )
    with pytest.raises(pcm.ConfigError, match="tied to the latent variables"):
        fit.predict(X, 1, quantity="mean")


def test_multivariate_ratios_by_type():
    fit = pcm.MultivariatePanel("count1 + count2 ~ x", effects="by_type").fit(
        pcm.MultivariatePanelGenerator(n=5000, power=3).draw()
    )
    check_truth(fit, lambda x, t: np.exp(0.5 * x), times=TIMES / 4)
    assert fit.predict(X).quantity.tolist() == ["ratio[count1]"] * 2 + ["ratio[count2]"] * 2


def test_longitudinal_baseline_and_marginal_mean():
    study = pcm.LongitudinalGenerator(n=6000, gamma1=-0.25, gamma2=0.5, noise_sd=1).draw()
    fit = pcm.Longitudinal("y ~ x1 + x2", history="visits_before").fit(study)
    new = pd.DataFrame({"x1": [0, 1], "x2": 0.0})
    check_truth(fit, lambda x, t: np.sqrt(t) + x, "baseline", new)
    check_truth(fit, lambda x, t: np.sqrt(t) + x + t * np.exp(-0.25 * x), "mean", new)


@pytest.mark.parametrize(
    ("term", "expected"),
    [("visits_within(1)", lambda t: np.minimum(t, 1)), ("time_since_visit", lambda t: 1 - np.exp(-t))],
)
def test_marginal_mean_adds_the_mean_history_of_poisson_visits(term, expected):
    fit = pcm.Longitudinal("y ~ 1", history=term).fit(pcm.LongitudinalGenerator(n=20_000).draw())
    mean, baseline = (
        fit.predict(times=TIMES, quantity=name, resamples=0).estimate for name in ("mean", "baseline")
    )
    np.testing.assert_allclose((mean - baseline) / column(fit, "estimate")[0], expected(TIMES), rtol=0.03)


def test_additive_frailty_curves():
    fit = pcm.AdditiveFrailty("event ~ x", resamples=0).fit(pcm.AdditiveFrailtyGenerator(n=8000).draw())

    def survival(x, t):
        return (1 + 0.5 * (0.2 + 0.5 * x) * t) ** -2.0

    check_truth(fit, survival, "survival")
    check_truth(fit, lambda x, t: (1.8 + 0.5 * x) / (0.2 + 0.5 * x) * (1 - survival(x, t)), "mean")
    check_truth(fit, lambda x, t: (1.8 + 0.5 * x) * t, "cumulative_rate")


def test_a_negative_association_is_recovered():
    generator = pcm.AdditiveFrailtyGenerator(n=8000, theta=0.25, association="negative")
    table = pcm.AdditiveFrailty("event ~ x", frailty="negative", resamples=30).fit(generator.draw()).table()
    close((table.estimate - [0.5, 0.5, 0.25]) / table.se, 0, 4)


def test_recurrent_means():
    study = pcm.AdditiveFrailtyGenerator(n=6000, theta=0, alpha=0).draw()
    check_truth(pcm.RecurrentRate("event ~ x").fit(study), lambda x, t: (1.8 + 0.5 * x) * t)
    check_truth(
        pcm.RecurrentMean("event ~ x").fit(study), lambda x, t: (1.8 + 0.5 * x) * (1 - np.exp(-0.2 * t)) / 0.2
    )


def test_new_data_keep_the_fits_coding():
    fit = pcm.PanelPseudo("a ~ site + C(dose) + center(age)").fit(random_study(1, 80))
    beta = fit.table().set_index("term").estimate
    new = {"site": ["west"], "dose": [2], "age": [random_tables(1, 80)["subjects"].age.mean() + 1]}
    close(
        np.log(fit.predict(new, quantity="ratio").estimate),
        beta[["site[T.west]", "C(dose)[T.2]", "center(age)"]].sum(),
        1e-10,
    )
    for change, message in [
        ({"site": ["east"]}, "levels that the fit has not seen"),
        ({"dose": [7]}, "7"),
        ({"age": [np.nan]}, "missing values"),
    ]:
        with pytest.raises(pcm.DataError, match=message):
            fit.predict(new | change, 1)
    with pytest.raises(pcm.DataError, match="longest follow-up"):
        fit.predict(new, 99)


def test_a_fit_with_a_weight_function_is_saved_whole(tmp_path):
    fit = pcm.JointPanel("a ~ arm", weight=lambda t: np.exp(-t), resamples=20).fit(random_study(1))
    fit.save(tmp_path / "fit.parquet")
    loaded = pcm.load_fit(tmp_path / "fit.parquet")
    pd.testing.assert_frame_equal(loaded.table(), fit.table())
    close(loaded.lack_of_fit(5).null_statistics, fit.lack_of_fit(5).null_statistics, 1e-12)


def test_scheduled_visits_give_no_test_of_rounding_error():
    rng = np.random.default_rng(1)
    visits = pd.DataFrame({"id": np.repeat(range(30), 3), "t": [1, 2, 3] * 30, "n": rng.poisson(2, 90)})
    study = pcm.Study.from_frames(visits=visits.assign(x=np.sqrt(visits.id)), id="id", time="t", counts="n")
    for model in (pcm.JointPanel, pcm.MultivariatePanel, pcm.NaivePanel, pcm.Longitudinal):
        fit = model("n ~ x", resamples=20).fit(study)
        fixed = fit.table().query("process != 'response'")
        assert (fixed[["estimate", "se"]] == 0).all(axis=None)
        assert fixed.p_value.isna().all()
        assert "zero by design" in fit.notes[-1]
