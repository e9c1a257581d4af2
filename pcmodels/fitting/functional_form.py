"""Tests of each covariate's functional form, by refitting with its square.

In simulations this has twice the power of a score test from the residuals, whose variance grows
under the alternative.
"""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pcmodels.design.design import Design
from pcmodels.design.formulas.terms import spline_of
from pcmodels.errors import FitError
from pcmodels.fitting.estimator import Estimator
from pcmodels.fitting.settings import Settings, draw_count
from pcmodels.fitting.summary import Summary, resample
from pcmodels.inference.bootstrap import RECORDS_WORTH_THREADS
from pcmodels.inference.intervals import TestResult
from pcmodels.processes.glm import with_intercept
from pcmodels.runtime.threads import map_in_threads

FORM_RESAMPLES = 200
SQUARE = "the added square"


def functional_form_tests(model: Settings, fitted: Estimator[Any]) -> dict[str, TestResult]:
    """A test that cannot be fitted is NaN."""
    design = fitted.design
    model = replace(
        model,
        resamples="auto" if model.resamples == "auto" else FORM_RESAMPLES,
        variance="model" if model.variance == "bootstrap" else model.variance,
    )
    fitted = copy.copy(fitted)
    fitted.settings = model
    columns = [
        column
        for column in design.formula_columns["response"]
        if _square_is_new(design, column)
        and "period[" not in design.terms[column]
        and not spline_of(design.terms[column])
    ]
    tests = map_in_threads(
        partial(_test, model, fitted), columns, size=len(design.time), threshold=RECORDS_WORTH_THREADS
    )
    return {f"functional_form: {design.terms[column]}": test for column, test in zip(columns, tests)}


def _test(model: Settings, fitted: Estimator[Any], column: int) -> TestResult:
    design = fitted.design
    members = design.formula_columns
    columns = (
        {"terminal": members["response"]} | members | {"response": [*members["response"], len(design.terms)]}
    )
    if column in members.get("visits", ()):
        columns["visits"] = [*members["visits"], len(design.terms)]
    if design.time_factors is not None:
        design = replace(
            design, time_factors=np.column_stack([design.time_factors, np.ones(len(design.time))])
        )
    x = np.column_stack([design.x, design.z[:, column] ** 2])
    try:
        estimator = fitted.for_added_square(
            replace(design, x=x, terms=[*design.terms, SQUARE], formula_columns=columns)
        )
        summary = Summary.of(
            model, estimator, resample(model, estimator, range(min(draw_count(model), FORM_RESAMPLES)))
        )
    except FitError:
        return TestResult(np.nan, np.nan)
    labels = enumerate(summary.labels)
    return summary.test_zero(
        [k for k, (process, term) in labels if process == "response" and term.startswith(SQUARE)]
    )


def _square_is_new(design: Design, column: int) -> bool:
    """Not so for a binary term or one of time, or where the model has the square already."""
    if design.time_factors is not None and (design.time_factors[:, column] != 1).any():
        return False
    z, square = design.z[:, design.formula_columns["response"]], design.z[:, column] ** 2
    terms = with_intercept(z)
    leftover = square - terms @ np.linalg.lstsq(terms, square, rcond=None)[0]
    return bool(np.linalg.norm(leftover) > 1e-5 * np.linalg.norm(square))
