"""Late entry, gaps and episodes."""

import pandas as pd
import pytest

import pcmodels as pcm
from pcmodels.study.storage import write_study
from pcmodels.study.study import data_of
from tests.studies import close

SUBJECTS = pd.DataFrame({"id": [1, 2, 3], "end": 20, "entry": [0, 4, 0]})


def stays(rows, **keys):
    events = pd.DataFrame(rows, columns=["id", "t", "out"])
    layout = {"id": "id", "time": "t", "followup": "end", "episode_end": "out", "washout": 2}
    return pcm.Study.from_frames(events=events, subjects=SUBJECTS, **layout | keys)


def test_episodes_merge_and_may_begin_before_entry(tmp_path):
    study = stays(
        [(1, -3, 1), (1, 3, 4), (1, 10, 15), (1, 11, 12), (1, 18, 25), (2, 2, 5), (2, 8, 8)], entry="entry"
    )
    frames = study.to_frames()
    assert frames["events"].query("event == 1").time.tolist() == [10, 18, 8]
    close(frames["episodes"][["start", "stop"]], [[0, 6], [10, 17], [18, 20], [4, 7], [8, 10]], 0)
    close(study.time_at_risk, [5, 11, 20], 0)
    write_study(data_of(study), tmp_path)
    for name, frame in pcm.load_study(tmp_path).to_frames().items():
        pd.testing.assert_frame_equal(frame, frames[name])


def test_an_event_as_the_washout_ends_is_in_the_episode_whatever_the_rounding():
    assert repr(stays([(1, 0.05, 0.1), (1, 0.8, 1)], washout=0.7)) == "<Study of 3 subjects, 1 events>"


def test_dated_episodes():
    subjects = pd.DataFrame({"id": [1, 2], "from": "2024-01-01", "to": "2024-01-31"})
    events = pd.DataFrame({"id": 1, "in": ["2023-12-28", "2024-01-10"], "out": ["2023-12-31", "2024-01-12"]})
    keys = {
        "id": "id",
        "time": "in",
        "origin": "from",
        "followup": "to",
        "time_unit": "days",
        "origin_day": 1,
    }
    study = pcm.Study.from_frames(events=events, subjects=subjects, episode_end="out", washout=3, **keys)
    close(study.time_at_risk, [31 - 3 - 5, 31], 0)


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ([(1, 3, None)], {}, "episodes with no end"),
        ([(1, 3, 2)], {}, "end before they begin"),
        ([(2, 3, 4)], {"entry": "entry", "episode_end": None, "washout": 0}, "events before entry"),
        ([(1, 3, 4)], {"entry": "end", "followup": "entry"}, "entry after follow-up ends"),
    ],
)
def test_problems(rows, keys, message):
    with pytest.raises(pcm.DataError, match=message):
        stays(rows, **keys)


def test_rows_say_who_is_at_risk():
    rows = pd.DataFrame({"id": [1, 1, 2], "a": [2, 8, 0], "b": [5, 12, 20], "event": [1, 0, 1]})
    keys = {"events": rows, "subjects": SUBJECTS, "id": "id", "start": "a", "time": "b", "event": "event"}
    with pytest.raises(
        pcm.DataError, match=r"(?s)late entry.*at_risk: rows.*gaps between rows.*at_risk: rows"
    ):
        pcm.Study.from_frames(**keys, followup="end")
    study = pcm.Study.from_frames(**keys, followup="end", at_risk="rows")
    close([study.entry, study.time_at_risk], [[2, 0, 20], [7, 20, 0]], 0)
    with pytest.raises(
        pcm.DataError, match=r"cannot use gaps in risk.*additive_frailty with `frailty: none`"
    ):
        pcm.RecurrentMean("event ~ 1").fit(study)
