import itertools

import pytest

import pcmodels as pcm
from pcmodels.models.joint import shared
from pcmodels.runtime import progress


def test_work_that_will_take_hours_says_so_once(monkeypatch):
    clock = itertools.count(0, 60)
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    with pytest.warns(pcm.FitWarning, match=r"Work will take roughly 2\.0 hours\. Do less\.") as caught:
        assert sum(progress.track(range(121), 121, "Work", "Do less.")) == sum(range(121))
    assert len(caught) == 1


def test_a_slow_start_is_not_taken_for_the_pace(monkeypatch, recwarn):
    clock = itertools.chain([0], itertools.count(90, 0.1))
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    assert len(list(progress.track(range(3000), 3000, "Work"))) == 3000
    assert not recwarn


def test_a_slow_joint_fit_says_what_would_help(monkeypatch):
    monkeypatch.setattr(shared, "SECONDS_PER_STEP", 10.0)
    with pytest.warns(pcm.FitWarning, match="hours. Set `risk_levels: auto`"):
        pcm.JointPanel("count ~ x", resamples=0).fit(pcm.JointPanelGenerator().draw())
