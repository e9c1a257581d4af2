import numpy as np
import pytest

from pcmodels.processes.risk_sets import RiskSets
from pcmodels.processes.tilted_sums import TiltedSums
from pcmodels.processes.time_grid import TimeGrid


@pytest.mark.parametrize("always", [False, True])
@pytest.mark.parametrize("spread", [0.0, 1.0, 12.0])
def test_tilted_sums_equal_the_matrix_over_one_panel_or_many(spread, always):
    rng = np.random.default_rng(1)
    times, tilt = np.sort(rng.random(50)), rng.uniform(-spread, spread, 30)
    first, stop = (
        (np.zeros(30, int), np.full(30, 50)) if always else np.sort(rng.integers(51, size=(2, 30)), axis=0)
    )
    matrix = ((first[:, None] <= np.arange(50)) & (np.arange(50) < stop[:, None])) * np.exp(
        np.outer(tilt, times)
    )
    sums, values, steps, ends = (
        TiltedSums(RiskSets(TimeGrid.single(times), first, stop), tilt),
        rng.random((30, 2)),
        rng.random(50),
        np.array([1, 20, 50]),
    )
    tolerance = {"rtol": 1e-12, "atol": 1e-13 * matrix.max()}
    np.testing.assert_allclose(sums.totals(values), matrix.T @ values, **tolerance)
    np.testing.assert_allclose(sums.integrals(steps), matrix @ steps, **tolerance)
    np.testing.assert_allclose(
        sums.running_integrals(steps, ends[None]), np.cumsum(matrix * steps, axis=1)[:, ends - 1], **tolerance
    )
