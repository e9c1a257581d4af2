"""Comparisons that several models' tests make."""

import numpy as np

from pcmodels.fitting.fit import fitted_of
from pcmodels.inference.residual_processes import Pools
from tests.reference.common import case_weight_derivatives, columns_of, probe_on_grid
from tests.studies import close


def subject_paths(estimator, h, times):
    """Each subject's influence on the residual process."""
    n = estimator.design.n
    return estimator.residual_process().influence_paths(times, Pools(np.arange(n), n))(h)


def check_against_dense(fit, make_dense):
    """Estimates and the residual process equal the dense ones, and their influence the numerical one."""
    estimator, design = fitted_of(fit).estimator, fitted_of(fit).prepared.design
    dense, probes, process = make_dense(None), estimator.probes(), estimator.residual_process()
    close(estimator.estimate, dense.estimate, 1e-8)
    values = probes.values(len(probes.cuts) // 2, design.x)
    assert 0 < values.mean() < 1
    h = probe_on_grid(design, values, columns_of(design)[0])
    close(process.path(values, probes.times), dense.residual_path(h), 1e-7)

    def both(case):
        weighted = make_dense(case)
        return np.concatenate([weighted.estimate, weighted.residual_path(h)])

    subjects = [0, design.n // 2, int(np.argmin(np.bincount(design.subject, minlength=design.n)))]
    numerical = np.hsplit(case_weight_derivatives(both, design.n, subjects), [len(dense.estimate)])
    close(estimator.influence[subjects], numerical[0], 1e-6)
    close(subject_paths(estimator, values, probes.times)[subjects], numerical[1], 1e-5)
    return dense
