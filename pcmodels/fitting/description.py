"""Everything that the report says of a fit, as plain data."""

from dataclasses import replace
from typing import Any

from pcmodels.errors import DataError
from pcmodels.fitting.fitted import Fitted
from pcmodels.fitting.settings import declaration, settings_of
from pcmodels.fitting.standardise import Population, adjusted_rates
from pcmodels.fitting.summary import Summary


def describe_fit(fit: Fitted) -> dict[str, Any]:
    model, estimator, prepared = fit.model, fit.estimator, fit.prepared
    about, design = declaration(model), estimator.design
    meanings = [
        {"scale": block.scale, "outcome": block.outcome} for block in estimator.effects() for _ in block.terms
    ]
    settings = {
        name: "a function" if callable(value) else value for name, value in settings_of(model).items()
    }
    return {
        "model": about.name,
        "title": about.title,
        "method": about.method,
        "citation": about.citation,
        "unidentified": about.unidentified,
        "allows_for": about.allows_for,
        "settings": settings,
        "responses": design.responses,
        "measured": about.response == "numeric",
        "time_unit": prepared.time_unit,
        "records": prepared.kind(about.kind),
        "question": about.question,
        "sizes": {
            "subjects": design.n,
            "records": int((design.time > design.entry[design.subject]).sum()),
            "deaths": int(design.died.sum()),
        },
        "sampling": prepared.sampling
        | {"n_strata": design.n_strata, "n_clusters": design.n_units, "stratified": about.stratified},
        "estimates": [row | meaning for row, meaning in zip(fit.summary.rows(), meanings)],
        "contrasts": prepared.coding.contrasts(design.terms)
        | {term: {"name": term} for term in settings.get("history", ())},
        "tests": fit.test_rows(),
        "variance": fit.summary.method,
        "resamples": fit.summary.resamples,
        "failed_resamples": fit.summary.failed_resamples,
        "iterations": {
            stage: int(found["iterations"])
            for stage, found in estimator.state.items()
            if "iterations" in found
        },
        "companions": {
            name: Summary.of(replace(model, variance="model"), other, fit.draws[:0]).rows()
            for name, other in estimator.companions().items()
        },
        "rates": _rates_by_first_covariate(fit),
        "extras": estimator.extras(),
        "tables": estimator.check_tables(),
        "notes": fit.notes,
        "warnings": fit.warnings,
    }


def _rates_by_first_covariate(fit: Fitted) -> dict[str, Any] | None:
    if not declaration(fit.model).totals or not (columns := fit.prepared.coding.columns):
        return None
    try:
        population = Population.of(fit, next(iter(columns)))
    except DataError:  # it is continuous
        return None
    return {"by": population.name, "rows": adjusted_rates(fit, population)}
