import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.fitting import standardise
from pcmodels.fitting.abilities import Curves
from pcmodels.inference.draws import Purpose, resampled_units
from pcmodels.models.registry import build_model
from tests.studies import (
    EVERY_MODEL,
    analysis_settings,
    close,
    has,
    model_tables,
    random_study,
    random_tables,
)


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_the_curves_are_the_weighted_means_of_the_subjects_own(name, monkeypatch):
    monkeypatch.setattr(standardise, "ROWS_AT_ONCE", 40)
    keys = model_tables(name)
    model = build_model(
        name, analysis_settings(name, "arm + age + site") | {"case_weights": "days", "resamples": 0}
    )
    fit, subjects = model.fit(pcm.Study.from_frames(**keys)), keys["subjects"]
    if not has(name, Curves):
        with pytest.raises(pcm.ConfigError, match="no such curve"):
            fit.standardise("arm")
        return
    for quantity, found in fit.standardise("arm", times=[1, 2]).groupby("quantity"):
        own = (fit.predict(subjects.assign(arm=arm), [1, 2], quantity=quantity).estimate for arm in (0, 1))
        first, second = (np.average(np.reshape(each, (-1, 2)), axis=0, weights=subjects.days) for each in own)
        close(found.estimate, [*first, *second, *(second - first), *(second / first)], 1e-10)
        assert found.group[::2].tolist() == ["0", "1", "1 - 0", "1 / 0"]


def test_the_errors_are_those_of_resampling_the_tables():
    keys = random_tables(2, 80, kind="events")
    model, subjects = pcm.RecurrentRate("event ~ site + age + strata(dose)"), keys["subjects"]

    def difference(draw):
        chosen = subjects.iloc[resampled_units(1, Purpose.CURVES, draw, 80)].assign(new=range(80))
        events = keys["events"].merge(chosen[["id", "new"]])
        fit = model.fit(pcm.Study.from_frames(**keys | {"subjects": chosen, "events": events, "id": "new"}))
        return np.diff(
            [
                fit.predict(chosen.assign(site=site), 2, resamples=0).estimate.mean()
                for site in ("west", "north")
            ]
        )

    found = model.fit(pcm.Study.from_frames(**keys)).standardise(
        "site", 2, values=["west", "north"], resamples=8
    )
    close(
        found.set_index("group").se["north - west"],
        np.std([difference(draw) for draw in range(8)], ddof=1),
        1e-9,
    )


def test_adjusted_rates_are_per_year_and_have_the_coefficients_errors():
    keys = random_tables(2, 150, kind="events")
    fit = pcm.NegativeBinomial("event ~ arm", intervals="wald").fit(
        pcm.Study.from_frames(**keys, time_unit="months")
    )
    close(
        fit.rates("arm").iloc[0, 1:].astype(float),
        12 * np.exp(fit.table().loc[0, ["estimate", "lower", "upper"]].astype(float)),
        1e-9,
    )


@pytest.mark.parametrize(
    ("right", "by", "message"),
    [
        ("arm + lab", "arm", "these change: lab"),
        ("arm + age", "age", "choose some"),
        ("arm", "age", "no covariate 'age'"),
    ],
)
def test_what_cannot_be_averaged_is_refused(right, by, message):
    with pytest.raises((pcm.DataError, pcm.ConfigError), match=message):
        pcm.PanelRate(f"a ~ {right}").fit(random_study(1, varying=True, ties=True)).standardise(by)
