"""Tests of each covariate's functional form, by refitting with its square.

In simulations this has twice the power of a score test from the residuals, whose variance grows
under the alternative.
"""

from dataclasses import replace

import numpy as np

from pcmodels.design.design import Design
from pcmodels.errors import FitError
from pcmodels.fitting.settings import Settings, declaration, draw_count
from pcmodels.fitting.summary import Summary, resample
from pcmodels.inference.intervals import TestResult

FORM_RESAMPLES = 200
SQUARE = "the added square"


def functional_form_tests(model: Settings, design: Design, resamples: int) -> dict[str, TestResult]:
    """A test that cannot be fitted is NaN."""
    model = replace(model, resamples=resamples, variance="model")
    return {
        f"functional_form: {design.terms[column]}": _test(model, design, column)
        for column in design.formula_columns["response"]
        if _square_is_new(design, column)
    }


def _test(model: Settings, design: Design, column: int) -> TestResult:
    members = design.formula_columns
    columns = (
        {"terminal": members["response"]} | members | {"response": [*members["response"], len(design.terms)]}
    )
    x = np.column_stack([design.x, design.z[:, column] ** 2])
    try:
        estimator = (
            declaration(model)
            .estimator(model, replace(design, x=x, terms=[*design.terms, SQUARE], formula_columns=columns))
            .fit()
        )
        summary = Summary.of(model, estimator, resample(model, estimator, range(draw_count(model))))
    except FitError:
        return TestResult(np.nan, np.nan)
    labels = enumerate(summary.labels)
    return summary.test_zero(
        [k for k, (process, term) in labels if process == "response" and term.startswith(SQUARE)]
    )


def _square_is_new(design: Design, column: int) -> bool:
    """Not so for a binary term, or where the model has the square already."""
    z, square = design.z[:, design.formula_columns["response"]], design.z[:, column] ** 2
    leftover = square - 1 - z @ np.linalg.lstsq(z, square - 1, rcond=None)[0]
    return bool(np.linalg.norm(leftover) > 1e-5 * np.linalg.norm(square))
