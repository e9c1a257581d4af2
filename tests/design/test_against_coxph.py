"""Each feature of a design, and all together, against R's survival."""

import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.pipeline.planning.config_files import read_config
from tests.studies import CASES, ROOT, close

LATE = pd.read_csv(ROOT / "tests" / "fixtures" / "designed_trial.csv")
PLAIN = LATE.assign(start=LATE.start.where(LATE.id.duplicated(), 0))
ROWS = {"at_risk": "rows"}
ANALYSES = {
    "cluster": ("arm + age + cluster(ward)", PLAIN, {}, {}),
    "weights": ("arm + age", PLAIN, {}, {"case_weights": "w"}),
    "where": ("arm + age", PLAIN, {}, {"where": {"site": [0, 1, 2]}}),
    "strata": ("arm + lab + strata(site)", PLAIN, {}, {}),
    "changing strata": ("arm + strata(site, phase2)", PLAIN.assign(phase2=LATE.phase), {}, {}),
    "entry": (
        "arm + lab",
        LATE.assign(first=LATE.groupby("id").start.transform("min")),
        {"entry": "first"},
        {},
    ),
    "gaps": ("arm + lab", LATE[LATE.seen], ROWS, {}),
    "offset": ("arm + offset(log(dose))", PLAIN, {}, {}),
    "efron": ("arm + lab", PLAIN, {}, {"ties": "efron"}),
    "period": ("arm:period(8, 16)", PLAIN, {}, {}),
    "all": (
        "arm:period(8, 16) + lab + strata(site) + offset(log(dose)) + cluster(ward)",
        LATE[LATE.seen],
        ROWS,
        {"case_weights": "w", "ties": "efron", "where": {"site": [0, 1, 2, 4]}},
    ),
}


def study_of(rows, **keys):
    return pcm.Study.from_frames(events=rows, id="id", start="start", time="stop", event="event", **keys)


@pytest.mark.parametrize("name", ANALYSES)
def test_recurrent_rate(name):
    right, rows, keys, settings = ANALYSES[name]
    found = pcm.RecurrentRate(f"event ~ {right}", **settings).fit(study_of(rows, **keys)).table()
    expected = pd.read_csv(ROOT / "tests" / "fixtures" / "coxph_values.csv").query("name == @name")
    close(found[["estimate", "se"]], expected[["estimate", "se"]], 1e-8)


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("gaps", [-0.938270, 0.906022]),
        ("hospital_stays", [-0.938270, 0.906022]),
        ("strata", [-1.174359, 0.759206]),
    ],
)
def test_cases(case, right, monkeypatch):
    monkeypatch.chdir(CASES / case)
    config = read_config("config.yaml")
    fit = pcm.RecurrentRate(config["analyses"]["main"]["formula"]).fit(
        pcm.read_study(**config["datasets"]["study"])
    )
    close(fit.table()[["estimate", "se"]], [right], 1e-6)


def test_the_two_ways_to_write_periods_have_one_test_of_constancy():
    fits = [
        pcm.RecurrentRate(f"event ~ {right}", intervals="wald").fit(study_of(PLAIN))
        for right in ("arm:period(8, 16)", "arm * period(8, 16)")
    ]
    each, relative = (fit.table() for fit in fits)
    assert each.term.tolist() == ["arm:period[0-8]", "arm:period[8-16]", "arm:period[16+]"]
    close(relative.estimate, each.estimate - [0, *[each.estimate[0]] * 2], 1e-10)
    assert fits[0].tests().test.tolist() == ["constant_effect: arm"]
    close(
        [fit.tests().statistic[0] for fit in fits], fits[1].wald_test(list(relative.term[1:])).statistic, 1e-9
    )
    close(*(fit.predict({"arm": [0, 1]}, [5, 20], resamples=0).estimate for fit in fits), 1e-9)


def test_a_prediction_adds_up_its_periods_in_its_stratum():
    fit = pcm.RecurrentRate("event ~ arm:period(8) + strata(site) + offset(log(dose))").fit(study_of(PLAIN))
    early, late = fit.table().estimate.map(lambda value: 2.718281828459045**value)
    own, expected = PLAIN[PLAIN.site == 1], 0.0
    for time, events in own[own.stop <= 20].groupby("stop").event.sum().items():
        at_risk, ratio = own[(own.start < time) & (time <= own.stop)], early if time <= 8 else late
        expected += 2 * ratio * events / (at_risk.dose * ratio**at_risk.arm).sum()
    close(fit.predict({"arm": [1], "site": [1], "dose": [2]}, 20, resamples=0).estimate, expected, 1e-10)
    close(
        fit.predict({"arm": [1], "dose": [2]}, [8, 9], quantity="ratio").estimate,
        [2 * early, 2 * late],
        1e-12,
    )
    with pytest.raises(pcm.DataError, match="`new_data` needs site"):
        fit.predict({"arm": [1], "dose": [2]}, 20)


def test_the_mean_curve_counts_only_those_at_risk():
    rows = LATE[LATE.seen]
    steps = rows.assign(events=rows.event * rows.w).groupby("stop").events.sum().loc[:15]
    expected = sum(events / rows.w[(rows.start < t) & (t <= rows.stop)].sum() for t, events in steps.items())
    curve = pcm.mean_curves(study_of(rows, **ROWS), method="without_terminal", times=[15], case_weights="w")
    close(curve.estimate, expected, 1e-12)
