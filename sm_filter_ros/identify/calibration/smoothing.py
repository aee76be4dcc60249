"""Low-pass filters without lag, by which hindsight tells the signal from the noise."""

from collections.abc import Callable

import numpy as np
from scipy import fft, signal

from sm_filter_ros.arrays import Array
from sm_filter_ros.core.hindsight import RESIDUAL, SERIES, TAPS, UPDATE
from sm_filter_ros.identify.bandwidth import Band
from sm_filter_ros.identify.spectra import NYQUIST, Spectrum
from sm_filter_ros.model.limits import AVERAGE_POLES, CORRECTION_LAGS, HINDSIGHT_DELAY
from sm_filter_ros.model.parts import Hindsight

_LEAST_BANDWIDTH = 1 / HINDSIGHT_DELAY  # a cycle of the cut-off must fit into the time that the check waits
_DESIGN_FREQUENCIES = np.linspace(0, NYQUIST, 257)  # far finer than the filter's taps can follow
# The bank's noise does not fall below what hindsight sees beyond the band, over `removed_noise`. This factor
# lets the first pass find a white noise that is smaller than the plant's errors, which also hold its misfit.
_WHITE_NOISE_LEEWAY = 4


def low_passed(values: Array, gain: Callable[[Array], Array]) -> Array:
    """Over the whole log, with a gain for each frequency. Padding keeps its two ends apart."""
    size = fft.next_fast_len(2 * len(values))
    return np.asarray(fft.irfft(fft.rfft(values, size) * gain(fft.rfftfreq(size)), size)[: len(values)])


def initial_hindsight(band: Band, noise: Spectrum, tracker_noise: float) -> Hindsight:
    """With no correction, and with its variances from the noise's spectrum.

    The smoothed value h is the sum M of the bank's predicted moves, plus the low-passed y − M. The bank's
    estimate is M plus the sum U of its updates, and y is that plus the residual r. So, with L the low-pass
    and H = 1 − L:

        h − estimate = L r − H U,    y − h = H r + H U

    H passes no constant, so H U is a finite filter on the updates themselves: its taps are the sums of H's.
    """
    gains = band.gain(_DESIGN_FREQUENCIES, _LEAST_BANDWIDTH)
    low_pass = signal.firwin2(TAPS, _DESIGN_FREQUENCIES, gains, fs=1)
    low_pass /= low_pass.sum()
    high_pass = np.eye(TAPS)[HINDSIGHT_DELAY] - low_pass
    smoother, noise_filter = np.zeros((2, SERIES, TAPS))
    smoother[RESIDUAL], smoother[UPDATE] = low_pass, -np.cumsum(high_pass)
    noise_filter[RESIDUAL], noise_filter[UPDATE] = high_pass, np.cumsum(high_pass)
    removed_noise = noise.through(high_pass)
    return Hindsight(
        bandwidth=band.bandwidth,
        correction=np.zeros((SERIES, CORRECTION_LAGS + 2 * len(AVERAGE_POLES))),
        smoother=smoother,
        noise_filter=noise_filter,
        removed_noise=_WHITE_NOISE_LEEWAY * removed_noise if band.white else removed_noise,
        kept_noise=noise.through(low_pass),
        shared_noise=0.0,
        underrated=0.0,
        headroom=max(tracker_noise / noise.power(), 1.0),
        least_share=min(float(noise.densities[0]) / tracker_noise, 1.0),
    )
