"""σ² as a table over the output's level: docs/method.md, "The noise".

With e a Kalman filter's innovations and r its residuals, the mean of e·r is the variance of the noise
(Desroziers). It is taken in bins of the level.
"""

import numpy as np

from sm_filter_ros.arrays import Array, Indices

_MOST_BINS = 8
_LEAST_IN_A_BIN = 120  # samples, which give a variance to about an eighth
_NEAR_ZERO = 0.02  # of the largest level
_CAPPED_AT = 0.97  # a quantile; a model's surprises come at some levels more than at others, and are no noise
_DEPENDENT = 3.0  # the ratio of the largest variance to the smallest that chance does not give
_LEAST_SHARE = 1e-3  # of the mean variance; a sensor that reads exactly 0 at rest still gets some noise


def constant_table() -> tuple[Array, Array]:
    """That of a noise which is the same at every level."""
    return np.zeros(1), np.ones(1)


def noise_table(levels: Array, products: Array) -> tuple[Array, Array]:
    """Some levels, and the variance at each over its mean. `products` holds e·r at each of `levels`."""
    count = min(_MOST_BINS, len(levels) // (2 * _LEAST_IN_A_BIN))
    if count < 2 or not products.mean() > 0:
        return constant_table()
    bins = _bins(levels, count)
    knots, distinct = np.unique([np.median(levels[rows]) for rows in bins], return_index=True)
    bins = [bins[i] for i in distinct]
    variances = np.array([_capped_mean(products[rows]) for rows in bins])
    mean = np.average(variances, weights=[len(rows) for rows in bins])
    shares = np.maximum(variances / (mean + 1e-300), _LEAST_SHARE)
    depends_on_level = shares.max() > _DEPENDENT * shares.min()
    return (knots, shares) if depends_on_level else constant_table()


def _bins(levels: Array, count: int) -> list[Indices]:
    """One around 0, where an encoder is at its quietest, and up to `count` of equal size for the rest."""
    sizes = np.abs(levels)
    at_rest = max(_LEAST_IN_A_BIN, int((sizes < _NEAR_ZERO * sizes.max()).sum()))
    resting, moving = np.split(np.argsort(sizes, kind="stable"), [at_rest])
    count = min(count, len(moving) // _LEAST_IN_A_BIN)
    if not count:
        return [resting]
    return [resting, *np.array_split(moving[np.argsort(levels[moving], kind="stable")], count)]


def _capped_mean(values: Array) -> float:
    return float(np.minimum(values, np.quantile(values, _CAPPED_AT)).mean())
