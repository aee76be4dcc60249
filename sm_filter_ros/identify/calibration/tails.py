"""How large errors are, and how large they get."""

import numpy as np

from sm_filter_ros.arrays import Array

_EXCEEDANCE = 1e-5  # the share of the errors that may pass a bound
_SAMPLES_PER_TAIL_SAMPLE = 100  # the tail is the largest hundredth,
_LEAST_TAIL = 20  # and at least so many, from which its scale is known to a quarter


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def tail_bound(errors: Array) -> float:
    """A size that one error in 100,000 passes, and none of those given does (peaks over a threshold).

    Beyond a threshold t that a share p of them pass, P(|error| > x) = p exp(−(x − t) / scale). That is close
    for bounded noise, whose tail is short, and generous for Gaussian noise, whose tail falls faster.
    """
    sizes = np.sort(np.abs(errors))[::-1]
    in_tail = min(max(len(sizes) // _SAMPLES_PER_TAIL_SAMPLE, _LEAST_TAIL), len(sizes) - 1)
    if not in_tail:
        return float(sizes[0])
    threshold = sizes[in_tail]
    scale = float(np.mean(sizes[:in_tail] - threshold))
    extrapolated = threshold + scale * np.log(in_tail / len(sizes) / _EXCEEDANCE)
    return float(max(extrapolated, sizes[0] + scale))
