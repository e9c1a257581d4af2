"""Risk-set sums with the weights psi = 1 / (1 + theta (level(t) + offset + t slope)).

Each kernel fills `totals` (times by features) and `integrals` (the sum of psi times `increments`
for each row), and returns False if some weight of a row at risk is not positive.
"""

import numpy as np

from pcmodels.arrays import Array
from pcmodels.runtime.kernels import kernel

MAX_TERMS = 48
SMALLEST_BLOCK = 48
LOG_PRECISION = -34.5


@kernel
def grouped_sums(
    first: Array,
    stop: Array,
    by_first: Array,
    by_stop: Array,
    group: Array,
    features: Array,
    offset: Array,
    slope: Array,
    theta: float,
    level: Array,
    times: Array,
    increments: Array,
    totals: Array,
    integrals: Array,
) -> bool:
    """Exact, at a cost of groups at risk times cells. Features, offset and slope belong to the groups."""
    groups, columns = features.shape
    # The groups at risk are kept packed, so that the inner loops vectorise. Rows: count, offset, slope, sum.
    packed, packed_features, weight = np.zeros((4, groups)), np.empty((columns, groups)), np.empty(groups)
    slot, owner = np.full(groups, -1), np.empty(groups, np.int64)
    active, entering, leaving = 0, len(first) - 1, len(first) - 1
    for k in range(len(times) - 1, -2, -1):
        while leaving >= 0 and first[by_first[leaving]] > k:
            row = by_first[leaving]
            leaving -= 1
            if stop[row] > first[row]:
                place = slot[group[row]]
                integrals[row] += packed[3, place]
                packed[0, place] -= 1
                if packed[0, place] == 0:
                    active -= 1
                    for part in range(4):
                        packed[part, place] = packed[part, active]
                    for column in range(columns):
                        packed_features[column, place] = packed_features[column, active]
                    owner[place] = owner[active]
                    slot[owner[place]] = place
                    slot[group[row]] = -1
        if k < 0:
            break
        while entering >= 0 and stop[by_stop[entering]] > k:
            row = by_stop[entering]
            entering -= 1
            if stop[row] > first[row]:
                g = group[row]
                if slot[g] < 0:
                    slot[g], owner[active] = active, g
                    packed[0, active], packed[3, active] = 0.0, 0.0
                    packed[1, active], packed[2, active] = theta * offset[g], theta * slope[g]
                    for column in range(columns):
                        packed_features[column, active] = features[g, column]
                    active += 1
                packed[0, slot[g]] += 1
                integrals[row] -= packed[3, slot[g]]
        base, time, increment, invalid = 1.0 + theta * level[k], times[k], increments[k], 0
        for place in range(active):
            denominator = base + packed[1, place] + time * packed[2, place]
            invalid += not denominator > 0
            weight[place] = 1.0 / denominator
        if invalid:
            return False
        for place in range(active):
            packed[3, place] += increment * weight[place]
            weight[place] *= packed[0, place]
        for column in range(columns):
            total = 0.0
            for place in range(active):
                total += weight[place] * packed_features[column, place]
            totals[k, column] = total
    return True


@kernel
def series_sums(
    stop: Array,
    by_stop: Array,
    features: Array,
    slope: Array,
    theta: float,
    level: Array,
    times: Array,
    increments: Array,
    totals: Array,
    integrals: Array,
) -> bool:
    """For fixed covariates, in near-linear time and to rounding error.

    With u the slope scaled to [-1, 1], 1 / (D + E u) = (1 + 2 sum q^m T_m(u)) / sqrt(D^2 - E^2), where
    q = -E / (D + sqrt(D^2 - E^2)). The range of u is renewed each time the risk set doubles, and a
    time at which the series is too slow is summed directly.
    """
    n, columns = features.shape
    order = by_stop[::-1]
    moments, pulled, basis = np.empty((MAX_TERMS, columns)), np.empty(MAX_TERMS), np.empty(MAX_TERMS)
    roots, ratios, needed = np.empty(len(times)), np.empty(len(times)), np.empty(len(times), np.int64)
    high, size, at_risk = len(times), SMALLEST_BLOCK, 0
    while high > 0:
        size = min(size, n)
        low = 0 if size == n else min(stop[order[size]], high)
        least, most = np.inf, -np.inf
        for position in range(size):
            least, most = min(least, slope[order[position]]), max(most, slope[order[position]])
        middle, half, terms = (least + most) / 2, max((most - least) / 2, 1e-300), 0
        for k in range(low, high):
            centre, reach = 1.0 + theta * (level[k] + times[k] * middle), theta * times[k] * half
            needed[k] = MAX_TERMS + 1
            if centre > abs(reach) and size > SMALLEST_BLOCK:
                roots[k] = np.sqrt((centre - reach) * (centre + reach))
                ratios[k] = -reach / (centre + roots[k])
                needed[k] = int(min(LOG_PRECISION / np.log(abs(ratios[k]) + 1e-300), MAX_TERMS)) + 1
            if needed[k] <= MAX_TERMS:
                terms = max(terms, needed[k])
        moments[:] = 0.0
        pulled[:] = 0.0
        at_risk = 0
        for k in range(high - 1, low - 1, -1):
            while at_risk < size and stop[order[at_risk]] > k:
                row = order[at_risk]
                _inline_chebyshev((slope[row] - middle) / half, terms, basis)
                for m in range(terms):
                    integrals[row] -= pulled[m] * basis[m]
                    for column in range(columns):
                        moments[m, column] += basis[m] * features[row, column]
                at_risk += 1
            if needed[k] <= MAX_TERMS:
                factor = 1.0 / roots[k]
                for m in range(needed[k]):
                    pulled[m] += increments[k] * factor
                    for column in range(columns):
                        totals[k, column] += factor * moments[m, column]
                    factor *= ratios[k] * (2.0 if m == 0 else 1.0)
                continue
            for position in range(at_risk):
                row = order[position]
                denominator = 1.0 + theta * (level[k] + times[k] * slope[row])
                if not denominator > 0:
                    return False
                integrals[row] += increments[k] / denominator
                for column in range(columns):
                    totals[k, column] += features[row, column] / denominator
        for position in range(at_risk):
            _inline_chebyshev((slope[order[position]] - middle) / half, terms, basis)
            for m in range(terms):
                integrals[order[position]] += pulled[m] * basis[m]
        high, size = low, 2 * size
    return True


@kernel
def _inline_chebyshev(u: float, terms: int, basis: Array) -> None:
    previous, current = u, 1.0
    for m in range(terms):
        basis[m] = current
        previous, current = current, 2.0 * u * current - previous
