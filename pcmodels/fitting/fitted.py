"""A model, its data and what it found: the inside of a `Fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pcmodels.design.prepare import prepare
from pcmodels.design.prepared import Prepared
from pcmodels.fitting.abilities import OwnTests
from pcmodels.fitting.assumptions import Checked
from pcmodels.fitting.estimator import Estimator
from pcmodels.fitting.settings import Settings, check_formula, declaration, draw_count, request_of
from pcmodels.fitting.summary import Summary, resample, test_rows
from pcmodels.runtime.arrays import Array
from pcmodels.runtime.threads import single_threaded_blas
from pcmodels.study.contents import StudyData


def prepare_for(model: Settings, study: StudyData) -> Prepared:
    check_formula(model)
    return prepare(study, request_of(model), declaration(model))


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Settings
    prepared: Prepared
    estimator: Estimator[Any]
    draws: Array

    @classmethod
    def of(cls, model: Settings, prepared: Prepared) -> "Fitted":
        with single_threaded_blas():
            estimator = declaration(model).estimator(model, prepared.design).fit()
            return cls(model, prepared, estimator, resample(model, estimator, range(draw_count(model))))

    @cached_property
    def summary(self) -> Summary:
        with single_threaded_blas():
            return Summary.of(self.model, self.estimator, self.draws)

    @cached_property
    def checked(self) -> Checked:
        return Checked(self.estimator)

    @property
    def warnings(self) -> list[str]:
        # The checks come before the summary, so that their memory and what it keeps do not add up.
        own, failed = self.estimator.cautions(), self.checked.warnings()
        return [*own, *self.summary.cautions(), *failed]

    @property
    def notes(self) -> list[str]:
        return [*self.prepared.notes, *self.estimator.remarks(), *self.summary.remarks()]

    def test_rows(self) -> list[dict[str, Any]]:
        summary = self.summary
        tests = {
            f"constant_effect: {name}": summary.test(rows)
            for name, rows in summary.constancy_contrasts().items()
        }
        if isinstance(self.estimator, OwnTests):
            tests |= self.estimator.own_tests(summary)
        return test_rows(tests)

    def assumption_rows(self) -> list[dict[str, Any]]:
        return test_rows({name: own.test for name, own in self.checked.assumptions.items()})
