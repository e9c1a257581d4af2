"""A fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.prepared import Prepared
from pcmodels.errors import ConfigError, suggestion
from pcmodels.inference.intervals import TestResult
from pcmodels.inference.supremum import LackOfFit, supremum_test
from pcmodels.models.base import Model, whole_number
from pcmodels.models.estimator import Estimator
from pcmodels.models.functional_form import FORM_RESAMPLES, functional_form_tests
from pcmodels.models.prediction import checked_level, predict
from pcmodels.models.stored import read_fit, write_fit
from pcmodels.models.summary import ESTIMATE_COLUMNS, TEST_COLUMNS, Summary, resample, test_rows
from pcmodels.runtime.threads import single_threaded_blas

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What a model's `fit` returns, and `load_fit` reads."""

    model: Model
    _prepared: Prepared
    _estimator: Estimator[Any]
    _draws: Array

    @classmethod
    def _compute(cls, model: Model, prepared: Prepared) -> "Fit":
        with single_threaded_blas():
            estimator = model._about.estimator(model, prepared.design).fit()
            return cls(model, prepared, estimator, resample(model, estimator, range(model._draw_count)))

    @cached_property
    def _summary(self) -> Summary:
        with single_threaded_blas():
            return Summary.of(self.model, self._estimator, self._draws)

    @property
    def warnings(self) -> list[str]:
        """What a reader of this fit must be warned of."""
        return [*self._estimator.cautions(), *self._summary.cautions()]

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out."""
        return [*self._prepared.notes, *self._estimator.remarks(), *self._summary.remarks()]

    @property
    def failed_resamples(self) -> int:
        return self._summary.failed_resamples

    def table(self, level: float = 0.95) -> "pd.DataFrame":
        """Each process's coefficients, with standard errors, intervals and p-values."""
        return _frame(self._summary.rows(checked_level(level)), columns=ESTIMATE_COLUMNS)

    def covariance(self) -> "pd.DataFrame":
        """The joint covariance of all estimates, indexed by process and term."""
        return _frame(self._summary.covariance.copy(), index=self._labels(), columns=self._labels())

    def tests(self) -> "pd.DataFrame":
        """The Wald tests that belong to the model."""
        return _frame(self._test_rows(), columns=TEST_COLUMNS)

    def wald_test(
        self, terms: str | Sequence[str | tuple[str, str]], process: str = "response"
    ) -> TestResult:
        """Test that the terms are all zero.

        Each is a term of `process`, a factor (for all of its levels), or a pair (process, term).
        """
        labels, positions = self._summary.labels, set()
        for item in [terms] if isinstance(terms, str) else terms:
            owner, name = (process, item) if isinstance(item, str) else item
            known = {term: position for position, (key, term) in enumerate(labels) if key == owner}
            if not known:
                raise ConfigError(f"There is no process '{owner}'. {suggestion(owner, dict(labels))}")
            levels = [term for term in known if term.startswith(name + "[") and "]:" not in term]
            if name not in known and not levels:
                raise ConfigError(f"The {owner} process has no term '{name}'. {suggestion(name, known)}")
            positions |= {known[term] for term in ([name] if name in known else levels)}
        if not positions:
            raise ConfigError("Name at least one term to test.")
        return self._summary.test_zero(sorted(positions))

    def lack_of_fit(self, draws: int | None = None, seed: int | None = None) -> LackOfFit:
        """Compare the cumulative residuals with `draws` from their null distribution.

        The default is 1,000 draws, or 200 where each is a refit. The seed defaults to the model's.
        """
        count = self._estimator.default_draws if draws is None else whole_number("draws", draws, 1)
        seed = self.model.seed if seed is None else whole_number("seed", seed)
        with single_threaded_blas():
            return supremum_test(self._estimator.residual_process(), self._estimator.probes(), seed, count)

    def functional_form(self) -> "pd.DataFrame":
        """For each term that is not binary, the Wald test of adding its square to the model."""
        with single_threaded_blas():
            tests = functional_form_tests(self.model, self._prepared.design, FORM_RESAMPLES)
        return _frame(test_rows(tests), columns=TEST_COLUMNS)

    def residuals(self) -> "pd.DataFrame":
        """Each subject's observed and expected total response, and their difference."""
        observed, expected = self._estimator.observed_and_expected()
        columns = {"observed": observed, "expected": expected, "residual": observed - expected}
        return _frame({"id": self._prepared.ids} | columns)

    def influence(self) -> "pd.DataFrame":
        """About how much each subject adds to each estimate: what leaving them out would take away."""
        analytic = self._estimator.influence
        values = self._estimator.jackknife() if analytic is None else analytic.copy()
        return _frame(values, index=self._prepared.ids, columns=self._labels()).rename_axis(index="id")

    def predict(
        self,
        new_data: Any = None,
        times: float | Sequence[float] | Array | None = None,
        *,
        quantity: str | None = None,
        level: float = 0.95,
        resamples: int | None = None,
    ) -> "pd.DataFrame":
        """Predictions with pointwise intervals, for each row of `new_data` at each time.

        `quantity` defaults to the first that the model identifies; the manual lists them.
        Curves get their intervals from `resamples` bootstrap refits, and 0 skips those.
        """
        x = self._prepared.coding.encode(new_data)
        with single_threaded_blas():
            columns = predict(
                self.model,
                self._estimator,
                self._summary,
                x,
                times,
                quantity,
                checked_level(level),
                resamples,
            )
        return _frame(columns)

    def save(self, path: str | Path) -> None:
        """Write one Parquet file, which holds the analysed data too. `load_fit` reads it."""
        write_fit(path, self.model, self._prepared, self._estimator.state, self._draws)

    def __repr__(self) -> str:
        table = self.table()
        body = table.to_string(index=False, float_format=_short) if len(table) else "(no covariates)"
        return "\n".join([*self._heading(), "", body, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        from html import escape

        title, *lines = map(escape, self._heading())
        cautions = "".join(f"<p><em>Warning: {escape(text)}</em></p>" for text in self.warnings)
        table = self.table().to_html(index=False, float_format=_short, border=0)
        return f"<div><p><strong>{title}</strong><br>{'<br>'.join(lines)}</p>{table}{cautions}</div>"

    def _heading(self) -> list[str]:
        design, about = self._prepared.design, self.model._about
        records = f"{len(design.time):,} {'events' if about.response == 'event' else 'visits'}"
        sizes = f"{design.n:,} subjects, {records}, {int(design.died.sum()):,} terminal events"
        return [about.title, self.model.formula, sizes]

    def _labels(self) -> "pd.MultiIndex":
        import pandas as pd

        return pd.MultiIndex.from_tuples(self._summary.labels, names=["process", "term"])

    def _test_rows(self) -> list[dict[str, Any]]:
        tests = {name: self._summary.test_zero(at) for name, at in self._estimator.hypotheses().items() if at}
        tests |= self._estimator.extra_tests(self.model.intervals == "adjusted")
        return test_rows(tests)


def load_fit(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` or the workflow wrote. No pickle is involved."""
    model, prepared, state, draws = read_fit(path)
    return Fit(model, prepared, model._about.estimator(model, prepared.design, state), draws)


def _frame(data: Any, **layout: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(data, **layout)


def _short(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else "-"
