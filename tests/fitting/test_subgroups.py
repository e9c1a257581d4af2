import numpy as np
import pytest
from scipy import stats

import pcmodels as pcm
from pcmodels.models.registry import build_model
from tests.studies import EVERY_MODEL, analysis_settings, close, model_tables, random_tables

NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_each_level_is_the_fit_to_that_level(name):
    study = pcm.Study.from_frames(**model_tables(name, n=300))

    def fit(right, **settings):
        return build_model(name, analysis_settings(name, right) | {"intervals": "wald"} | settings).fit(study)

    found = fit("arm + age + site").subgroups(study, "site")
    alone = np.array(
        [
            fit("arm + age", where={"site": level}).table().query("term == 'arm'")[NUMBERS].iloc[0]
            for level in found.level
        ]
    )
    close(found[NUMBERS], alone, 1e-5)
    weights = alone[:, 1] ** -2
    cochran = weights @ (alone[:, 0] - np.average(alone[:, 0], weights=weights)) ** 2
    close(found.p_interaction, stats.chi2.sf(cochran, 2), 1e-5)
    assert found.subjects.tolist() == [100] * 3


def test_clusters_that_span_levels_give_the_test_of_the_stratified_interaction():
    keys = random_tables(1, 200, kind="events")
    study = pcm.Study.from_frames(**keys)
    found = (
        pcm.RecurrentRate("event ~ arm + cluster(ward)", intervals="wald")
        .fit(study)
        .subgroups(study, ["site"])
    )
    whole = pcm.RecurrentRate("event ~ arm + arm:site + strata(site) + cluster(ward)", intervals="wald").fit(
        study
    )
    close(found.p_interaction, whole.wald_test(whole.table().term[1:].tolist()).p_value, 1e-8)
    assert found.events.sum() == len(keys["events"])


def test_a_level_that_cannot_be_fitted_says_why():
    keys = random_tables(1, 120, kind="events")
    subjects = keys["subjects"]
    subjects["kind"] = np.select(
        [subjects.id <= 10, (subjects.id <= 30) & (subjects.arm == 1), subjects.id % 2 == 0],
        ["quiet", "treated", "even"],
        "odd",
    )
    subjects.loc[115:, "kind"] = None
    keys["events"] = keys["events"].query("id > 10")
    study = pcm.Study.from_frames(**keys)
    found = pcm.RecurrentRate("event ~ C(arm) + age").fit(study).subgroups(study, "kind").set_index("level")
    assert found.index.tolist() == ["even", "odd", "quiet", "treated", "(missing)"]
    assert "no events at all" in found.note["quiet"]
    assert "every value of 'arm'" in found.note["treated"]
    assert found.estimate[:4].isna().tolist() == [False, False, True, True]
    compared = found[:2]
    close(
        found.p_interaction,
        2 * stats.norm.sf(abs(np.diff(compared.estimate)[0]) / np.linalg.norm(compared.se)),
        0.05,
    )
