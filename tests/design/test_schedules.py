import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.design.schedules import schedule_warning
from pcmodels.models.descriptive.diagnosis import Checks
from pcmodels.study.study import data_of
from tests.studies import close, random_study

COMMON, EXTRA = [3.0, 6.0, 9.0, 12.0], [1.0, 2.0]


def scheduled(n, extra=EXTRA, window=0.0, missed=0.0, seed=1):
    """Running totals with no effect of `arm`. Arm 1 has the extra visits, and so has the third `site`."""
    rng, parts = np.random.default_rng(seed), []
    for arm in (0, 1):
        planned = np.array([*extra, *COMMON] if arm else COMMON)
        times = planned + rng.uniform(-window, window, (n // 2, len(planned)))
        totals = rng.poisson(rng.gamma(2, 0.5, (n // 2, 1)) * np.diff(times**0.8, prepend=0)).cumsum(axis=1)
        ids = np.repeat(np.arange(n // 2) * 2 + arm, len(planned))
        parts.append(pd.DataFrame({"id": ids, "arm": arm, "t": times.ravel(), "total": totals.ravel()}))
    visits = pd.concat(parts).assign(end=12.5)
    visits["site"] = np.where(visits.arm == 1, "a", np.where(visits.id % 4, "b", "c"))
    visits["age"] = visits.id % 7
    return visits[rng.random(len(visits)) >= missed]


def study_of(visits):
    return pcm.Study.from_frames(
        visits=visits, id="id", time="t", counts="total", cumulative=True, followup="end"
    )


def warning(study, formula="total ~ arm"):
    return schedule_warning(Checks.of(data_of(study), formula).design)


@pytest.mark.parametrize(
    ("n", "window", "missed"), [(40, 0, 0), (100, 0, 0.2), (300, 0.3, 0.1), (3000, 0.5, 0.1)]
)
def test_extra_visits_in_one_arm_are_found(n, window, missed):
    assert "'arm' follow different schedules" in warning(
        study_of(scheduled(n, window=window, missed=missed)), "total ~ age + arm"
    )
    assert warning(study_of(scheduled(n, [], window, missed)), "total ~ age + arm") is None


def test_the_reference_level_of_a_factor_and_strata():
    study = study_of(scheduled(200))
    assert "at time 1, one is seen" in warning(study, "total ~ site")
    assert warning(study, "total ~ age + strata(arm)") is None
    assert warning(study, "total ~ 1") is None


def test_an_arm_that_leaves_sooner_has_no_other_schedule():
    visits = scheduled(200, []).query("arm == 1 or t < 7")
    assert warning(study_of(visits.assign(end=np.where(visits.arm, 12, 6)))) is None


def test_irregular_visits_whose_rate_depends_on_the_covariates_give_no_warning():
    for seed in range(20):
        for n, gamma in ((50, 1.5), (1000, 0.5), (300, 2.0)):
            assert warning(pcm.JointPanelGenerator(n=n, gamma=gamma).draw(seed), "count ~ x") is None
        study = random_study(seed, 150, ties=seed % 2 == 0, late=seed % 3 == 0, varying=True, shape=0.5)
        assert warning(study, "a ~ arm + age + site + lab") is None


def test_diagnose_warns_and_its_advice_gives_the_truth():
    visits = scheduled(2000)
    with pytest.warns(pcm.FitWarning, match="different schedules.*panel_rate.*all groups share"):
        advice = " ".join(pcm.diagnose(study_of(visits), "total ~ arm").advice)
    assert "different schedules" in advice
    assert "same times" not in advice

    def effect(model, visits):
        return model("total ~ arm", resamples=0).fit(study_of(visits)).table().query("process == 'response'")

    limit = 3 * effect(pcm.PanelRate, visits).se.item()
    close(effect(pcm.PanelRate, visits).estimate, 0, limit)
    close(effect(pcm.JointPanel, visits[visits.t > 2]).estimate, 0, limit)
    assert effect(pcm.JointPanel, visits).estimate.item() < -limit
