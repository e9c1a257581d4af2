import pytest

import pcmodels as pcm
from pcmodels.fitting.fit import fitted_of
from tests.models.checks import check_against_dense
from tests.reference.comparators import DenseNaivePanel, DenseSunWei
from tests.studies import BLADDER_FORMULA, bladder, close, column, random_study


@pytest.mark.parametrize(
    ("model", "beta"), [(pcm.SunWei, [-1.85215571, 1.46912046]), (pcm.NaivePanel, [-1.46484320, 1.23361003])]
)
def test_bladder_trial(model, beta):
    close(column(model(BLADDER_FORMULA).fit(bladder()), "estimate"), [*beta, 0.50187276, -0.03999169], 1e-7)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("model", "dense"), [(pcm.SunWei, DenseSunWei), (pcm.NaivePanel, DenseNaivePanel)])
def test_equals_the_dense_equations(model, dense, ties):
    fit = model("a ~ arm + age").fit(random_study(5, ties=ties))
    check_against_dense(fit, lambda case: dense(fitted_of(fit).prepared.design, case))


@pytest.mark.parametrize("ties", [False, True])
def test_without_deaths_the_joint_model_is_the_naive_one(ties):
    study = random_study(6, ties=ties, deaths=False)
    joint, naive = pcm.JointPanel("a ~ arm + age").fit(study), pcm.NaivePanel("a ~ arm + age").fit(study)
    close(column(joint, "estimate"), column(naive, "estimate"), 1e-10)
    close(joint.influence(), naive.influence(), 1e-10)
    close(fitted_of(joint).estimator.leverage(), fitted_of(naive).estimator.leverage(), 1e-10)
    close(fitted_of(naive).estimator.leverage().sum(axis=0), 1, 1e-10)


@pytest.mark.parametrize("model", [pcm.NaivePanel, pcm.PanelRate, pcm.PanelPseudo])
def test_one_extreme_value_does_not_hide_a_finite_root(model):
    """Under a falling effect, a far-off subject with no events has no weight, as if absent."""
    frames = pcm.JointPanelGenerator(covariate="normal", beta=-0.5, gamma=-0.2).draw().to_frames()
    subjects, visits = frames["subjects"], frames["visits"]
    subjects.loc[0, "x"] = 3000.0
    visits = visits[visits.id != "1"]
    keys = {"id": "id", "time": "time", "counts": "count", "followup": "followup"}
    with_extreme, without = (
        model("count ~ x").fit(pcm.Study.from_frames(visits=visits, subjects=table, **keys))
        for table in (subjects, subjects[1:])
    )
    close(column(with_extreme, "estimate"), column(without, "estimate"), 1e-8)
