import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from tests.studies import ROOT, close, random_study, random_tables


def fired(study, formula):
    table = pcm.diagnose(study, formula)
    return table.check[(table.p_value < 0.001) & (table.estimate > 0)].tolist()


def test_each_tie_is_found_with_its_sign():
    assert "last_response_predicts_visits" in fired(pcm.VisitWeightedGenerator().draw(), "y ~ x * time")
    assert len(fired(random_study(1, 1500), "a ~ arm + age")) == 3
    assert len(fired(random_study(1, 1500), "y ~ arm + age + strata(site)")) == 3
    assert fired(pcm.JointFrailtyGenerator(n=600).draw(), "event ~ x") == ["death_tied_to_response"]


def test_p_values_are_uniform_when_nothing_is_informative():
    generator = pcm.JointPanelGenerator(n=150, beta=0.5, gamma=0.5)
    p_values = np.array([pcm.diagnose(generator.draw(seed), "count ~ x").p_value for seed in range(100)])
    close(p_values.mean(axis=0), 0.5, 3 * np.sqrt(1 / 12 / 100))


@pytest.mark.parametrize("left", ["y", "a"])
def test_units_and_the_scale_of_a_measurement_change_nothing(left):
    keys = random_tables(2, 150, ties=True, varying=True, late=True)
    first = pcm.diagnose(pcm.Study.from_frames(**keys), f"{left} ~ arm + lab")
    for table in (keys["visits"], keys["changes"], keys["subjects"]):
        table[[name for name in ("t", "end", "entry", "y") if name in table]] *= 8
    second = pcm.diagnose(pcm.Study.from_frames(**keys), f"{left} ~ arm + lab")
    close(first[["estimate", "p_value"]], second[["estimate", "p_value"]], 1e-7)


def test_checks_that_cannot_be_made_say_why():
    study = pcm.read_study(visits=ROOT / "resources/epil.csv", id="subject", time="week", counts="y")
    table = pcm.diagnose(study, "y ~ trt")
    assert table.p_value.isna().all()
    assert ["same times" in text for text in table.advice] == [True, True, False]
    assert pcm.visit_pattern(study).one.tolist() == [1, 1, 1, 1]


def test_the_pattern_of_visits_by_hand():
    rows = pd.DataFrame({"id": [1, 1, 1, 2, 3], "t": [1, 2, 4, 3, 0.5], "end": [4, 4, 4, 4, 1]})
    table = pcm.visit_pattern(
        pcm.Study.from_frames(visits=rows, id="id", time="t", followup="end"), periods=2
    )
    close(
        table[["end", "followed", "none", "one", "more", "gap_median"]],
        [[2, 2, 0.5, 0, 0.5, 1], [4, 2, 0, 1, 0, 2.5]],
        0,
    )
