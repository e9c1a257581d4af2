"""Weighting by visit intensity, from tables and with no shortcuts."""

import numpy as np

from tests.reference.common import newton

INVERSE_LINKS = {
    "gaussian": lambda eta: eta,
    "binomial": lambda eta: 1 / (1 + np.exp(-eta)),
    "poisson": np.exp,
}


def visit_weighted(
    subjects, rows, x_of, z_of, *, family="gaussian", shared=(), q=0.0, truncate=None, case=None, stratum=None
):
    """b and g. `z_of(subject, earlier rows, t)` gives Z, of which `shared` are the positions of X0."""
    subjects = subjects.assign(
        case=1.0 if case is None else case, stratum=0 if stratum is None else subjects[stratum]
    )
    subjects = subjects if "entry" in subjects else subjects.assign(entry=0.0)
    visits = rows.merge(subjects).query("t > entry").sort_values(["id", "t"])
    people, own = list(subjects.itertuples()), {i: rows[rows.id == i].to_records() for i in subjects.id}
    z = np.array([[z_of(s, own[s.id][own[s.id].t < t], t) for s in people] for t in visits.t], dtype=float)
    at_risk = np.array(
        [[s.entry < v.t <= s.end and s.stratum == v.stratum for s in people] for v in visits.itertuples()]
    )
    seen = z[np.arange(len(visits)), np.searchsorted(subjects.id, visits.id)]
    y, case = visits.y.to_numpy(), visits.case.to_numpy()

    def intensity(columns, marks):
        def score(g):
            risk = at_risk * subjects.case.to_numpy() * np.exp(z[:, :, columns] @ g)
            return (marks * case) @ (
                seen[:, columns] - (risk[:, :, None] * z[:, :, columns]).sum(1) / risk.sum(1)[:, None]
            )

        return newton(score, len(columns))

    g = intensity(list(range(z.shape[2])), np.exp(-q * y))
    weights = np.exp(-seen @ g - q * y + seen[:, list(shared)] @ intensity(list(shared), 1.0))
    if truncate:
        weights = np.minimum(weights, np.quantile(weights, truncate))
    x = np.column_stack([np.ones(len(y)), *x_of(visits)])
    return np.append(
        newton(lambda b: (case * weights * (y - INVERSE_LINKS[family](x @ b))) @ x, x.shape[1]), g
    )
