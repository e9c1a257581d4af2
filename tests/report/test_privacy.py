import re

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.fitting.fitted import prepare_for
from pcmodels.report import naming
from pcmodels.report.privacy import Privacy, shown_path
from pcmodels.study.study import data_of
from tests.studies import random_tables

ODD_ID = "Mr. Q-{}, jr"


def named(**options):
    keys = random_tables(1, 60, ties=True, **options)
    return {
        k: v.assign(id=v.id.map(ODD_ID.format)) if isinstance(v, pd.DataFrame) else v for k, v in keys.items()
    }


def messages(keys, model):
    try:
        study = pcm.Study.from_frames(**keys)
        return [*study.notes, *model.fit(study).notes]
    except pcm.DataError as error:
        return [str(error)]


def damaged(role, name, value, kind="visits", **more):
    keys = named(kind=kind)
    keys[role].loc[[2, 3], name] = value
    return keys | more


RATE, MEAN = pcm.RecurrentRate("event ~ arm + age"), pcm.Longitudinal("y ~ arm + log(age)")


@pytest.mark.parametrize(
    ("keys", "model"),
    [
        (damaged("subjects", "age", np.nan), MEAN),
        (damaged("subjects", "age", np.nan, missing="drop"), MEAN),
        (damaged("subjects", "end", np.nan, missing="drop"), MEAN),
        (damaged("subjects", "age", 0), MEAN),
        (damaged("visits", "y", np.nan, missing="drop"), MEAN),
        (damaged("visits", "id", "Mr. Q-stray"), MEAN),
        (damaged("subjects", "end", 0, "events", outside="drop"), RATE),
        (damaged("subjects", "days", 0, "events"), pcm.RecurrentRate("event ~ arm", case_weights="days")),
        (named(kind="events") | {"washout": 1}, RATE),
        (named(varying=True), pcm.SunWei("a ~ lab")),
        (named(), pcm.VisitWeighted("y ~ arm", visits_formula="~ last(y)")),
        (named(), pcm.SunWei("a ~ 1", where={"id": [ODD_ID.format(k) for k in (*range(1, 20), 99)]})),
        (named() | {"terminal": {"column": "id", "values": [ODD_ID.format(k) for k in (1, 99)]}}, MEAN),
    ],
)
def test_no_message_names_a_subject_unless_asked(keys, model):
    found = messages(keys, model)
    assert "Q-" in " ".join(Privacy(0, True, ("id",)).text(text) for text in found)
    for text in found:
        shown = Privacy(0, False, ("id",)).text(text)
        assert "Q-" not in shown
        assert shown[:12] == text[:12]


def test_the_levels_of_an_id_term_are_hidden():
    model = pcm.Longitudinal("y ~ C(id)", resamples=0, where={"id": [ODD_ID.format(k) for k in range(1, 7)]})
    terms = prepare_for(model, data_of(pcm.Study.from_frames(**named()))).design.terms
    privacy = Privacy(0, False, ("id",))
    labels = privacy.labels({"id": "patient", "arm=1": "active"})
    for term in terms:
        assert "Q-" in naming.label(term, Privacy(0, True, ("id",)).labels({}))
        assert "Q-" not in naming.label(term, labels) + privacy.text(f"The term '{term}' rests on few.")
    assert [naming.level_name(name, "1", labels) for name in ("id", "arm", "dose")] == [
        "hidden",
        "active",
        "1",
    ]
    assert privacy.text("'site[T.a]' and 'id[T.x]y]' are") == "'site[T.a]' and 'id[T.hidden]' are"


def test_paths_lose_their_folders_and_other_slashes_stay():
    text = (
        "/home/a b/study/x.csv, column 'mg/dL/day': see results/logs/x.log, 01/02/2024 or https://x.org/a/b"
    )
    assert Privacy().text(text) == text.removeprefix("/home/a b/study/")
    assert shown_path(r"C:\data\x.csv") == shown_path("~/data/x.csv") == "x.csv"
    assert shown_path("https://me:word@x.org/x.csv?token=1") == "https://x.org/x.csv"


def test_no_total_gives_a_small_count_away():
    rng = np.random.default_rng(1)
    for _ in range(200):
        counts = rng.integers(1, 30, (rng.integers(2, 5), rng.integers(2, 4)))
        hidden = np.vectorize(lambda text: not re.fullmatch(r"\d+", text))(Privacy(5).counts(counts.tolist()))
        assert hidden[counts < 5].all()
        assert 1 not in [*hidden.sum(axis=0), *hidden.sum(axis=1)]
        assert hidden.any() == (counts < 5).any()
    assert (
        Privacy(5).text("Dropped 2 subjects at 1.5 days; 1,002 events.")
        == "Dropped <5 subjects at 1.5 days; 1,002 events."
    )
