"""What every model in the registry must do."""

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.abilities import Residuals
from pcmodels.fitting.settings import declaration
from pcmodels.models.registry import build_model, model_class
from pcmodels.runtime import threads
from tests.studies import EVERY_MODEL, analysis_settings, close, column, has, model_tables

pytestmark = pytest.mark.parametrize("name", EVERY_MODEL)
COLUMNS = ["process", "term", "estimate", "se", "lower", "upper", "p_value"]


def fit(name, keys, right="arm + age", **settings):
    return build_model(name, analysis_settings(name, right) | settings).fit(pcm.Study.from_frames(**keys))


@pytest.mark.parametrize("right", ["arm", "age + site + log1p(dose)"])
def test_every_output_exists(name, right, tmp_path):
    keys = model_tables(name)
    result = fit(name, keys, right)
    table = result.table()
    assert list(table.columns) == COLUMNS
    assert np.isfinite(table[COLUMNS[2:]]).all(axis=None)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    terms = ["arm"] if right == "arm" else ["age", "site[T.south]", "site[T.west]", "log1p(dose)"]
    first = int(table.term[0] == "Intercept")
    assert table.term[first : first + len(terms)].tolist() == terms
    close(np.sqrt(np.diag(result.covariance())), table.se, 1e-12)
    assert result.influence().shape == (90, len(table))
    assert terms[0] in repr(result)
    assert "<table" in result._repr_html_()
    close(result.wald_test(terms[0]).p_value, table.p_value[first], 1e-9)
    if right != "arm":
        assert result.wald_test("site").df == 2
        assert result.functional_form().test.tolist() == [
            "functional_form: age",
            "functional_form: log1p(dose)",
        ]

    new = keys["subjects"].head(2)
    predicted = result.predict(new, [1, 2], resamples=10)
    assert ((predicted.lower <= predicted.estimate) & (predicted.estimate <= predicted.upper)).all()
    result.save(tmp_path / "fit.parquet")
    loaded = pcm.load_fit(tmp_path / "fit.parquet")
    assert loaded.model == result.model
    pd.testing.assert_frame_equal(loaded.table(), table, check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(new, [1, 2], resamples=10), predicted, check_exact=True)
    if has(name, Residuals):
        assert result.residuals().columns.tolist() == ["id", "observed", "expected", "residual"]
        check = result.lack_of_fit(draws=20)
        assert check.statistic > 0
        assert check.p_value == np.mean(check.null_statistics >= check.statistic)
        assert len(np.unique(check.null_statistics)) == check.draws
        assert list(check.by_covariate) == terms
        assert loaded.lack_of_fit(draws=20).p_value == check.p_value
    pd.testing.assert_frame_equal(loaded.contrasts(), result.contrasts(), check_exact=True)


def test_no_covariates(name):
    result = fit(name, model_tables(name), "1")
    assert not set(result.table().term) - {
        "theta",
        "alpha",
        "Intercept",
        "last(y)",
        "no_visit_yet",
        "visits_before",
    }
    assert np.isfinite(result.predict(times=[1.0], resamples=0).estimate).all()
    if has(name, Residuals):
        check = result.lack_of_fit(draws=5)
        assert check.by_covariate == {}
        assert check.p_value == (np.mean(check.null_statistics >= check.statistic) if check.statistic else 1)


def test_no_deaths(name):
    settings = {"frailty": "none"} if name == "additive_frailty" else {}
    table = fit(name, model_tables(name, deaths=False), **settings).table()
    assert "terminal" not in set(table.process)
    assert np.isfinite(table.se).all()


def test_bootstrap_agrees_roughly_with_the_models_own_errors(name):
    keys = model_tables(name)
    own, resampled = (
        fit(name, keys, "arm", resamples=200),
        fit(name, keys, "arm", resamples=200, variance="bootstrap", seed=2),
    )
    close(column(own, "estimate"), column(resampled, "estimate"), 0)
    ratio = column(resampled, "se")[0] / column(own, "se")[0]
    assert ratio != 1
    close(ratio, 1, 0.3)


def test_plain_wald_intervals(name):
    keys = model_tables(name)
    adjusted, plain = fit(name, keys).table(), fit(name, keys, intervals="wald").table()
    close(plain.se, adjusted.se, 0)
    on_logs = (plain.term == "theta") & (declaration(model_class(name)).variance == "likelihood")
    margin = np.where(
        on_logs, np.log(abs(plain.upper / plain.estimate)) * plain.estimate, plain.upper - plain.estimate
    )
    close(margin, 1.959963984540054 * plain.se, 1e-12)
    assert adjusted.upper[0] > plain.upper[0]


def test_time_varying_covariates_are_used_or_refused_by_name(name):
    keys = model_tables(name, varying=True)
    if "changes" in declaration(model_class(name)).supports:
        assert (
            column(fit(name, keys, "lab"), "estimate")[0]
            != column(fit(name, model_tables(name), "lab"), "estimate")[0]
        )
    else:
        with pytest.raises(pcm.DataError, match=rf"{name} cannot use time-varying covariates.*'lab'"):
            fit(name, keys, "arm + lab")


@pytest.mark.parametrize("ties", [False, True])
def test_row_order_changes_nothing(name, ties):
    keys = model_tables(name, ties=ties, varying=name in ("longitudinal", "recurrent_rate"))
    shuffled = {
        k: v.sample(frac=1, random_state=1) if isinstance(v, pd.DataFrame) else v for k, v in keys.items()
    }
    pd.testing.assert_frame_equal(
        fit(name, shuffled, "site + lab").table(), fit(name, keys, "site + lab").table(), check_exact=True
    )


@pytest.mark.parametrize("ties", [False, True])
def test_id_labels_change_no_estimate(name, ties):
    keys = model_tables(name, ties=ties)
    labels = dict(zip(keys["subjects"].id, [f"P-{k:x}" for k in np.random.default_rng(1).permutation(900)]))
    renamed = {
        k: v.assign(id=v.id.map(labels)) if isinstance(v, pd.DataFrame) else v for k, v in keys.items()
    }
    close(
        column(fit(name, renamed, resamples=0), "estimate"),
        column(fit(name, keys, resamples=0), "estimate"),
        1e-8,
    )


@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1.0), (-60, -1e-6), (0, 1e7)])
def test_origin_and_scale_of_a_covariate(name, shift, factor):
    keys = model_tables(name, ties=shift == 0)
    expected = fit(name, keys, resamples=0).table()
    keys["subjects"]["age"] = (keys["subjects"].age + shift) * factor
    moved = column(fit(name, keys, resamples=0), "estimate")
    slopes = expected.term != "Intercept"
    close((moved * np.where(expected.term == "age", factor, 1))[slopes], expected.estimate[slopes], 1e-7)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("factor", [365.25, 1 / 12])
def test_unit_of_time(name, factor, ties):
    keys, history = model_tables(name, ties=ties), {}
    if name == "longitudinal":
        history = {"history": ["time_since_visit", "visits_within(1)"]}
    expected = fit(name, keys, resamples=0, **history).table()
    keys["subjects"]["end"] *= factor
    keys.get("visits", keys.get("events"))["t"] *= factor
    if history:
        history["history"][1] = f"visits_within({factor!r})"
    per_time = (expected.process == "dropout") | (expected.term == "time_since_visit")
    per_time |= (name == "additive_frailty") & (expected.term != "theta")
    close(
        column(fit(name, keys, resamples=0, **history), "estimate") * np.where(per_time, factor, 1),
        expected.estimate - np.log(factor) * ((expected.term == "Intercept") & (name == "negative_binomial")),
        1e-7,
    )


def test_threads_change_nothing(name, monkeypatch):
    """With the thresholds at zero, so that small data are shared between threads too."""
    monkeypatch.setattr(threads, "THRESHOLD_FACTOR", 0)
    keys, results, pools = model_tables(name), [], []
    pool = threads.ThreadPoolExecutor
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda *a, **k: pools.append(a) or pool(*a, **k))
    for count in ("1", "3"):
        monkeypatch.setenv("PCMODELS_THREADS", count)
        own, refitted = fit(name, keys, resamples=120), fit(name, keys, resamples=6, variance="bootstrap")
        results.append([own.covariance(), refitted.covariance()])
        if has(name, Residuals):
            results[-1].append(own.lack_of_fit(draws=108 if name == "joint_frailty" else 8).null_statistics)
        assert (len(pools) > 1) == (count == "3")
    for one, three in zip(*results):
        close(one, three, 0)
