"""Every size that a user can give either works or is refused by name, before the memory is taken."""

import re

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.files import limits
from pcmodels.fitting import prediction
from pcmodels.inference import supremum
from pcmodels.pipeline.planning.config import Config
from pcmodels.runtime import threads
from pcmodels.study.reading import reshaping
from pcmodels.study.storage import read_stored_study, write_study
from pcmodels.study.study import data_of

pytestmark = pytest.mark.filterwarnings("ignore::pcmodels.DataWarning")
HUGE = 10**9
MODELS = {"pseudo": pcm.PanelPseudo("count ~ x")}
MILLION_CELLS = {name: list(range(100)) for name in ("beta", "gamma", "eta")}


@pytest.fixture(scope="module")
def study():
    return pcm.JointPanelGenerator(n=60, covariate="normal").draw()


@pytest.fixture(scope="module")
def fit(study):
    return pcm.PanelPseudo("count ~ x").fit(study)


def simulation(**keys):
    return {"generator": "joint_panel", "estimators": {"rate": {"model": "panel_rate"}}} | keys


def simulating(**keys):
    return {"simulations": {"s": simulation(**keys)}}


def analysing(**keys):
    analysis = {"dataset": "d", "model": "joint_panel", "formula": "count ~ x"} | keys
    return {"datasets": {"d": {"simulated": {"generator": "joint_panel"}}}, "analyses": {"a": analysis}}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (analysing(resamples=HUGE), "`resamples` must be a whole number from 0 to 10,000,000"),
        (analysing(draws=HUGE), "analyses.a.draws: .* 10000000"),
        (analysing(shards=10**6), "analyses.a.shards: .* 10000"),
        (analysing() | {"shards": 10**6}, "^shards: .* 10000"),
        (simulating(draws=HUGE), "simulations.s.draws: .* 10000000"),
        (simulating(replicates=HUGE), "Lower `replicates`"),
        (simulating(replicates={"quick": 2, "full": HUGE}) | {"size": "full"}, "Lower `replicates`"),
        (simulating(grid=MILLION_CELLS), "`grid` has 1,000,000 cells"),
        (simulating(grid={"n": [100, HUGE]}), "`n` must be .* to 10,000,000"),
        (simulating(parameters={"clusters": HUGE}), "`clusters` must be .* to 10,000,000"),
        ({"simulations": {name: simulation(replicates=10**6) for name in "abcdef"}}, "60,000 jobs in all"),
    ],
)
def test_a_config_is_refused_by_key(config, message):
    with pytest.raises(pcm.ConfigError, match=message):
        Config.checked(config)


def test_large_counts_that_can_be_run_are_accepted():
    config = Config.checked(
        analysing(resamples=100_000, draws=100_000, shards=1000) | simulating(replicates=10_000, shard_size=1)
    )
    assert config.simulations["s"].shard_count(config.size) == 10_000


@pytest.mark.parametrize("keys", [{"replicates": 10**6 + 1, "shard_size": 1}, {"replicates": HUGE}])
def test_following_the_advice_gives_a_valid_simulation(keys):
    keys = keys | {"grid": {"n": [50, 100, 200]}}
    while "shard_size" not in keys or keys["shard_size"] == 1:
        with pytest.raises(pcm.ConfigError) as refusal:
            Config.checked(simulating(**keys))
        key, value = re.search(r"`(\w+)` to (\d+) or", str(refusal.value)).groups()
        assert keys.get(key) != int(value)
        keys[key] = int(value)
    assert Config.checked(simulating(**keys)).simulations["s"].shard_count("quick") <= limits.MAX_SHARDS


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda *_: pcm.PanelRate("count ~ x", resamples=HUGE), "resamples"),
        (lambda *_: pcm.AdditiveFrailty("event ~ x", resamples=HUGE), "resamples"),
        (lambda *_: pcm.VisitWeighted("y ~ x", sensitivity=[0.1] * 10**5), "sensitivity"),
        (lambda *_: pcm.LongitudinalGenerator(n=HUGE), "n"),
        (lambda *_: pcm.simulate(pcm.JointPanelGenerator(), MODELS, replicates=HUGE), "replicates"),
        (lambda *_: pcm.simulate(pcm.JointPanelGenerator(), MODELS, draws=HUGE), "draws"),
        (lambda *_: pcm.simulate(pcm.JointPanelGenerator(), MODELS, grid={"n": range(HUGE)}), "grid"),
        (lambda _, fit: fit.lack_of_fit(HUGE), "draws"),
        (lambda _, fit: fit.predict({"x": [0]}, resamples=HUGE), "resamples"),
        (lambda _, fit: fit.predict({"x": [0]}, resamples=10**7), "resamples"),
        (lambda _, fit: fit.predict({"x": [0]}, range(HUGE)), "times"),
        (lambda _, fit: fit.predict({"x": [0] * 1000}, np.ones(10**5)), "new_data"),
        (lambda _, fit: fit.standardise("x", values=[0, 1], resamples=HUGE), "resamples"),
        (lambda _, fit: fit.standardise("x", values=range(HUGE)), "values"),
        (lambda _, fit: fit.standardise("x", np.ones(10**6), values=[0, 1]), "times"),
        (lambda study, _: pcm.mean_curves(study, resamples=HUGE), "resamples"),
        (lambda *_: pcm.mean_curves(pcm.JointFrailtyGenerator(n=500).draw(), times=np.ones(10**6)), "times"),
        (lambda study, _: pcm.visit_pattern(study, HUGE), "periods"),
        (
            lambda *_: (
                pcm.VisitWeighted("y ~ x").fit(pcm.VisitWeightedGenerator().draw()).sensitivity(range(HUGE))
            ),
            "values",
        ),
    ],
)
def test_an_argument_is_refused_by_name(study, fit, call, key):
    with pytest.raises(pcm.ConfigError, match=f"`{key}`"):
        call(study, fit)


def periods(cuts):
    return f"period({', '.join(f'{time:.4f}' for time in np.linspace(0, 3, cuts + 1)[1:])})"


@pytest.mark.parametrize(
    ("model", "generator"),
    [
        (pcm.RecurrentRate(f"event ~ x:{periods(500)}"), pcm.JointFrailtyGenerator(n=3000)),
        (pcm.VisitWeighted(f"y ~ x * {periods(500)}"), pcm.VisitWeightedGenerator(n=3000)),
        (pcm.Longitudinal(f"y ~ bs(x2, df=50):{periods(50)}"), pcm.LongitudinalGenerator()),
    ],
)
def test_periods_count_towards_the_size_of_a_design(model, generator):
    with pytest.raises(pcm.DataError, match=r"cuts in period\(\).*Use fewer cuts"):
        model.fit(generator.draw())


def test_splines_of_time_count_towards_the_size_of_a_design():
    with pytest.raises(pcm.DataError, match=r"bs\(time, df=500\)' gives about 250,000 terms"):
        pcm.Longitudinal("y ~ bs(x2, df=500):bs(time, df=500)").fit(pcm.LongitudinalGenerator().draw())


def wide_table(rows, slots):
    counts = np.random.default_rng(1).poisson(1, (rows, slots))
    table = pd.DataFrame(counts, columns=[f"n{k}" for k in range(slots)])
    wide = {"t": list(range(1, slots + 1)), "n": list(table)}
    table = table.assign(id=np.arange(rows)[::-1], arm=["a", "b"] * (rows // 2), site=np.arange(rows) % 3)
    return table, {"id": "id", "time": "t", "counts": "n", "wide": wide}


def test_a_wide_table_is_held_in_proportion_to_its_size():
    table, keys = wide_table(20, 600)
    frames = pcm.Study.from_frames(visits=table, **keys).to_frames()
    assert sum(frame.size for frame in frames.values()) < 10 * table.size
    assert frames["visits"].n.sum() == table[keys["wide"]["n"]].sum(axis=None).sum()


@pytest.mark.parametrize("variant", ["alone", "where", "subjects", "several rows"])
def test_columns_that_wide_sets_aside_give_the_same_fit(monkeypatch, tmp_path, variant):
    table, keys = wide_table(40, 4)
    formula = "n ~ arm + n0"
    if variant == "where":
        keys["where"] = {"site": [0, 2]}
    elif variant == "subjects":
        keys["subjects"] = table[["id", "site"]].sample(frac=1, random_state=1).assign(age=np.arange(40.0))
        formula += " + site + age"
    elif variant == "several rows":
        table, keys["repeated"], formula = pd.concat([table, table.assign(n0=1)]), "keep", "n ~ arm"
    repeated = pcm.Study.from_frames(visits=table, **keys)
    monkeypatch.setattr(reshaping, "REPEATED_CELLS", (0, 0))
    narrow = pcm.Study.from_frames(visits=table, **keys)
    assert "n1" in repeated.to_frames()["visits"]
    assert "n1" not in narrow.to_frames()["visits"]
    assert narrow.notes == repeated.notes
    write_study(data_of(narrow), tmp_path)
    model = pcm.PanelPseudo(formula)
    for each in (narrow, pcm.Study(read_stored_study(tmp_path))):
        pd.testing.assert_frame_equal(model.fit(each).table(), model.fit(repeated).table(), check_exact=True)


def test_intervals_worked_out_in_parts_are_the_same(monkeypatch, fit):
    events = pcm.JointFrailtyGenerator().draw()
    whole = fit.predict({"x": [0, 1]}, resamples=20), pcm.mean_curves(events)
    monkeypatch.setattr(prediction, "CELLS_AT_ONCE", 500)
    for one, other in zip(whole, (fit.predict({"x": [0, 1]}, resamples=20), pcm.mean_curves(events))):
        pd.testing.assert_frame_equal(one, other, rtol=1e-10)


def test_keeping_only_the_first_draws_changes_no_test_or_plot(monkeypatch, fit):
    whole = fit.lack_of_fit(200)
    monkeypatch.setattr(supremum, "KEPT_DRAWS", 40)
    np.testing.assert_equal(fit.lack_of_fit(200).to_bundle(), whole.to_bundle())


def test_threads_and_their_queue_are_bounded(monkeypatch):
    monkeypatch.setenv("PCMODELS_THREADS", str(HUGE))
    monkeypatch.setattr(threads, "_cores", lambda: 1)
    assert threads.thread_count() == threads.MOST_THREADS_PER_CORE
    results = threads.map_in_threads(str, range(HUGE))
    assert [next(results) for _ in range(3000)] == [*map(str, range(3000))]
    results.close()
