"""The parts of resampled inference, on inputs small enough to work out by hand."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import pcmodels as pcm
from pcmodels.design.design import Design
from pcmodels.inference.control_variate import controlled_covariance
from pcmodels.inference.probes import choose_probes
from pcmodels.inference.supremum import LackOfFit, supremum_test
from tests.studies import close


def design_of(*columns):
    n, everyone = len(columns[0]), np.arange(len(columns[0]))
    terms, ones = [f"x{k}" for k in range(len(columns))], np.ones(n)
    x = np.column_stack(columns).astype(float)
    return Design(ones, ones == 0, everyone, ones, 2 * ones[:, None], everyone, 0 * ones, x, terms, ["y"])


def test_the_control_variate_corrects_the_draws_covariance_by_that_of_their_linear_part():
    rng, units = np.random.default_rng(1), np.array([1e-7, 1.0, 300.0])
    linear = (rng.normal(size=(50, 3)) + 1) * units
    whole, known = linear + (0.2 * rng.normal(size=(50, 3)) + 3) * units, np.diag(units**2)
    found, expected = controlled_covariance(whole, linear, known), known + np.cov(whole.T) - np.cov(linear.T)
    close(found.covariance / expected, 1, 1e-9)
    excess = (whole - whole.mean(axis=0)) ** 2 - (linear - linear.mean(axis=0)) ** 2
    close(found.error, max(excess.std(axis=0, ddof=1) / np.sqrt(50) / np.diag(expected) / 2), 1e-12)


def test_the_control_variate_keeps_a_tenth_of_the_known_variance():
    known = np.array([[4e-12, 1e-6, 0], [1e-6, 1, 0], [0, 0, 0]])
    linear = 9 * np.random.default_rng(1).normal(size=(40, 3)) * [2e-6, 1, 0]
    found = controlled_covariance(0 * linear, linear, known)
    np.testing.assert_allclose(found.covariance, known / 10, rtol=1e-9, atol=1e-30)
    assert 0 < found.error < np.inf
    assert controlled_covariance(0 * linear, 0 * linear, 0 * known).error == 0


@dataclass
class Tabulated:
    """Paths that are a known function of the cut, the time and the draw. The observed one is draw -1."""

    size: float = 1.0
    failed: tuple = ()

    def at(self, probes, draws):
        angles = (probes.cuts @ [1.0, 0.37])[:, None, None] * probes.times[:, None] + 1.3 * np.array(draws)
        return np.where(np.isin(draws, self.failed), np.nan, self.size * np.sin(angles) * (2 + np.cos(draws)))

    def observed(self, probes):
        return self.at(probes, [-1])[..., 0]

    def null(self, probes, seed, draws):
        for rows in (range(1), range(1, len(probes))):
            for columns in (range(7), range(7, draws)):
                yield rows, columns, self.at(probes, list(columns))[rows]


@pytest.mark.parametrize(("n", "thinned"), [(16, False), (2500, True)])
def test_the_supremum_test_and_its_plots(n, thinned):
    design, process = design_of(np.arange(n) % 2, np.arange(n)), Tabulated(failed=(2, 35))
    probes = choose_probes(design, np.arange(1.0, 4), product=False)
    found, kept = supremum_test(process, probes, 1, 40), [b for b in range(40) if b not in (2, 35)]
    observed, null = process.observed(probes) / np.sqrt(n), process.at(probes, kept) / np.sqrt(n)
    heights = np.abs(observed).max(axis=1) * probes.in_supremum
    suprema, worst = np.abs(null[probes.in_supremum]).max(axis=(0, 1)), heights.argmax()
    assert (probes.thinned, found.draws, found.failed_draws) == (thinned, 38, 2)
    assert found.at == dict(zip(design.terms, probes.cuts[worst]))
    assert 0 < found.p_value == np.mean(suprema >= heights.max()) < 1
    close([found.statistic, *found.null_statistics], [heights.max(), *suprema], 1e-12)
    for path, probe in ((found.by_time, worst), (found.by_covariate["x0"], probes.margins[0][0])):
        close([path.axis, path.observed], [probes.times, observed[probe]], 1e-12)
        close(path.null, null[probe, :, :29].T, 1e-12)
    along, cuts = found.by_covariate["x1"], probes.margins[1]
    close([along.axis, along.observed], [probes.cuts[cuts, 1], observed[cuts, -1]], 1e-12)
    close(along.null[:29], null[cuts, -1, :29].T, 1e-12)
    assert (found.by_time.where, found.by_covariate["x0"].where, along.where) == (None, 0, None)
    stored = LackOfFit.from_bundle(*found.to_bundle())
    close(stored.by_covariate["x1"].null, along.null, 0)
    assert (stored.p_value, stored.by_covariate["x0"].where) == (found.p_value, 0)


def test_a_supremum_of_rounding_error_or_of_failures_is_no_test():
    probes = choose_probes(design_of([0, 1, 0, 1], range(4)), np.arange(1.0, 4), product=True)
    found = supremum_test(Tabulated(1e-7), probes, 1, 10)
    assert (found.statistic, found.p_value) == (0, 1)
    assert supremum_test(Tabulated(1e-6), probes, 1, 10).statistic > 0
    with pytest.raises(pcm.FitError, match="none of its"):
        supremum_test(Tabulated(failed=tuple(range(10))), probes, 1, 10)


@pytest.mark.parametrize(
    ("n", "times", "values", "thinned"),
    [
        (2000, 2000, 2, False),
        (2000, 2001, 2, True),
        (2000, 75, 1000, False),
        (2000, 76, 1000, True),
        (2000, 10, 1001, True),
        (300_000, 20, 32, False),
        (300_000, 21, 2, True),
        (300_000, 20, 33, True),
    ],
)
def test_where_the_grid_of_the_test_becomes_coarse(n, times, values, thinned):
    probes = choose_probes(design_of(np.arange(n) % values), np.arange(1.0, times + 1), product=True)
    assert (probes.thinned, len(probes.times)) == (thinned, min(times, 24) if thinned else times)
    assert len(probes.margins[0]) == min(values, 12 if thinned else 20)
    assert probes.in_supremum.sum() == (min(values, 64) if thinned else values)


def test_cuts_are_a_product_of_the_values_or_the_observed_rows():
    design, times = design_of([0, 1, 1], [5, 3, 4]), np.ones(1)
    product, rows = (choose_probes(design, times, product=way) for way in (True, False))
    assert product.cuts.tolist() == [[a, b] for a in (0, 1) for b in (3, 4, 5)]
    assert rows.cuts[rows.in_supremum].tolist() == [[0, 5], [1, 3], [1, 4]]
    assert rows.cuts[rows.margins[1]].tolist() == [[1, 3], [1, 4], [1, 5]]
    assert rows.matrix(design.x).tolist() == [[1, 0, 0], [0, 1, 0], [0, 1, 1], [1, 1, 1]]
    assert replace(rows, thinned=True).description == "a quantile grid of 1 times and 3 covariate values"
    wide = choose_probes(design_of(*[np.roll(np.arange(2000), 9 * k) for k in range(6)]), times, product=True)
    assert wide.in_supremum.sum() == 2**6 + 6 * 2  # the medians and maxima, and each other quartile alone
