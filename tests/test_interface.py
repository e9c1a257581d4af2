"""The public names explain themselves, and a new model needs only its equations."""

import doctest
import inspect
import re
import shutil
import subprocess
import sys
import warnings

import matplotlib
import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.fit import fitted_of
from pcmodels.study.keys import FileKeys
from pcmodels.study.spec import Dataset
from tests import capabilities
from tests.models.minimal import Minimal
from tests.studies import ROOT, close, random_study


@pytest.mark.parametrize("name", pcm.__all__)
def test_a_docstring_is_enough_to_use_the_name(name, tmp_path, monkeypatch):
    (tmp_path / "resources").symlink_to(ROOT / "resources")
    shutil.copytree(ROOT / "tests/fixtures/format_1/study", tmp_path / "results/data/trial")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    thing = getattr(pcm, name)
    text = inspect.getdoc(thing)
    with warnings.catch_warnings():
        result = doctest.DocTestRunner().run(
            doctest.DocTestParser().get_doctest(text, {"pcm": pcm}, name, None, 0)
        )
    assert result.attempted > result.failed == 0
    if not (name in ("Study", "Fit") or name.endswith(("Error", "Warning"))):
        described = {
            word for line in re.findall(r"^    ([\w, ]+): ", text, re.M) for word in line.split(", ")
        }
        assert set(inspect.signature(thing).parameters) <= described
    assert any(name in path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))


def test_type_checkers_see_every_name_and_key(tmp_path):
    assert FileKeys.__annotations__.keys() == Dataset.model_fields.keys()
    assert "followup" in inspect.signature(pcm.Study.from_frames).parameters
    lines = ["import pcmodels as pcm", *(f"pcm.{name}" for name in pcm.__all__), "pcm.JointPannel"]
    (tmp_path / "use.py").write_text("\n".join([*lines, "pcm.read_study(id='id', time='t', folowup='end')"]))
    command = [sys.executable, "-m", "mypy", str(tmp_path / "use.py")]
    errors = re.findall(
        r"error: (.*)", subprocess.run(command, cwd=ROOT, text=True, capture_output=True).stdout
    )
    assert [re.search(r'"(\w+)"', error)[1] for error in errors] == ["JointPannel", "folowup"]


def test_the_manuals_table_is_the_models_declarations():
    assert capabilities.PAGE.read_text() == capabilities.current_page(), "run `make generated`"


def test_a_model_needs_only_its_equations():
    study = random_study(1, kind="events")
    fit, frames = Minimal("event ~ arm", resamples=50).fit(study), study.to_frames()
    people = frames["subjects"].assign(
        events=lambda own: own.id.map(frames["events"].id.value_counts()).fillna(0)
    )
    totals = people.groupby("arm")[["events", "followup"]].sum()
    close(fit.table().estimate, np.log(totals.events / totals.followup).diff().iloc[1], 1e-9)
    assert describe_fit(fitted_of(fit))["estimates"][0]["se"] > 0
    for method, lacks in ((fit.lack_of_fit, "lack-of-fit test"), (fit.residuals, "residuals")):
        with pytest.raises(pcm.ConfigError, match=f"minimal has no {lacks}"):
            method()
    with pytest.raises(pcm.DataError, match=r"minimal cannot use time-varying.*These can: .*recurrent_rate"):
        Minimal("event ~ lab").fit(random_study(1, kind="events", varying=True))
