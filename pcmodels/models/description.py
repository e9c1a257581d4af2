"""Everything that the report says of a fit, as plain data."""

from typing import Any

from pcmodels.models.fit import Fit


def describe_fit(fit: Fit) -> dict[str, Any]:
    model, estimator, prepared = fit.model, fit._estimator, fit._prepared
    about, design = model._about, estimator.design
    meanings = [
        {"scale": block.scale, "outcome": block.outcome} for block in estimator.blocks() for _ in block.terms
    ]
    settings = {name: "a function" if callable(value) else value for name, value in model._settings().items()}
    return {
        "model": about.name,
        "title": about.title,
        "method": about.method,
        "citation": about.citation,
        "unidentified": about.unidentified,
        "allows_for": model._allows_for,
        "settings": settings,
        "responses": design.responses,
        "time_unit": prepared.time_unit,
        "records": "events" if about.response == "event" else "visits",
        "sizes": {
            "subjects": design.n,
            "records": int((design.time > 0).sum()),
            "deaths": int(design.died.sum()),
        },
        "estimates": [row | meaning for row, meaning in zip(fit._summary.rows(), meanings)],
        "contrasts": prepared.coding.contrasts(design.terms)
        | {term: {"name": term} for term in settings.get("history", ())},
        "tests": fit._test_rows(),
        "variance": model._variance_method,
        "resamples": fit._summary.resamples,
        "failed_resamples": fit.failed_resamples,
        "iterations": {
            stage: int(found["iterations"])
            for stage, found in estimator.state.items()
            if "iterations" in found
        },
        "tables": estimator.check_tables(),
        "notes": fit.notes,
        "warnings": fit.warnings,
    }
