"""The bootstrap and the jackknife, for any estimator."""

from typing import Any

import numpy as np

from pcmodels.errors import FitError
from pcmodels.fitting.abilities import influence_of
from pcmodels.fitting.estimator import Estimator
from pcmodels.inference.bootstrap import bootstrap, stack_with_failures
from pcmodels.inference.draws import Purpose
from pcmodels.runtime.arrays import Array
from pcmodels.runtime.progress import track


def bootstrap_draws(estimator: Estimator[Any], seed: int, draws: range) -> Array:
    """Draws by estimates."""
    results = bootstrap(estimator.design, estimator.resampled_estimate, seed, Purpose.VARIANCE, draws)
    return stack_with_failures(results, len(estimator.estimate))


def jackknife(estimator: Estimator[Any]) -> Array:
    """Subjects by estimates: the change that each subject causes. NaN where there is no fit without them."""
    everyone, estimate = np.arange(estimator.design.n), estimator.estimate

    def without(subject: int) -> Array | None:
        try:
            return np.asarray(estimate - estimator.resampled_estimate(np.delete(everyone, subject)))
        except FitError:
            return None

    changes = track(map(without, range(len(everyone))), len(everyone), "The jackknife")
    return stack_with_failures(changes, len(estimate))


def influence_or_jackknife(estimator: Estimator[Any]) -> Array:
    influence = influence_of(estimator)
    return jackknife(estimator) if influence is None else influence
