"""The public names explain themselves, and a new model needs only its equations."""

import doctest
import inspect
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import dataclass
from functools import cached_property

import matplotlib
import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.estimator import Estimator
from pcmodels.fitting.fit import fitted_of
from pcmodels.fitting.model import Model
from pcmodels.fitting.settings import About
from pcmodels.study.keys import FileKeys
from pcmodels.study.spec import Dataset
from tests import capabilities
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


class LeastSquaresEstimator(Estimator):
    def fit_response(self):
        return {"coefficients": np.linalg.lstsq(self.design.z, self.totals, rcond=None)[0]}

    @cached_property
    def totals(self):
        return np.bincount(self.design.subject, minlength=self.design.n)

    def effects(self):
        return [self.effects_of("response", self.coefficients("response"), "number of events", "difference")]


@dataclass(frozen=True)
class LeastSquares(Model):
    _about = About(
        name="least_squares",
        title="Least squares",
        estimator=LeastSquaresEstimator,
        response="event",
        question="How do the totals differ?",
        method="Totals were regressed on the covariates.",
        citation="",
    )


def test_a_model_needs_only_its_equations():
    study = random_study(1, kind="events")
    fit, frames = LeastSquares("event ~ arm", resamples=50).fit(study), study.to_frames()
    totals = frames["subjects"].id.map(frames["events"].id.value_counts()).fillna(0)
    close(fit.table().estimate, totals.groupby(frames["subjects"].arm).mean().diff().iloc[1], 1e-12)
    assert describe_fit(fitted_of(fit))["estimates"][0]["se"] > 0
    with pytest.raises(pcm.ConfigError, match="least_squares has no lack-of-fit test"):
        fit.lack_of_fit()
    with pytest.raises(
        pcm.DataError, match=r"least_squares cannot use time-varying.*These can: .*recurrent_rate"
    ):
        LeastSquares("event ~ lab").fit(random_study(1, kind="events", varying=True))
