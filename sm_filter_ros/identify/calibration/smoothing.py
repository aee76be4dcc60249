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

_NARROWEST = 1 / HINDSIGHT_DELAY  # a cycle of the cut-off must fit into the time that the check waits


def low_passed(values: Array, gain: Callable[[Array], Array]) -> Array:
    """Over the whole log, with a gain for each frequency."""
    size = fft.next_fast_len(2 * len(values))
    return np.asarray(fft.irfft(fft.rfft(values, size) * gain(fft.rfftfreq(size)), size)[: len(values)])


def untaught(band: Band, noise: Spectrum, assumed_noise: float) -> Hindsight:
    """With no correction, and with its figures from the noise's spectrum. The tracker has `assumed_noise`.

    The smoother gives the predicted moves, plus the low-passed difference between them and the sensor.
    """
    frequencies = np.linspace(0, NYQUIST, 257)
    low_pass = signal.firwin2(TAPS, frequencies, band.gain(frequencies, _NARROWEST), fs=1)
    low_pass /= low_pass.sum()
    high_pass = np.eye(TAPS)[HINDSIGHT_DELAY] - low_pass
    smoother, noise_filter = np.zeros((2, SERIES, TAPS))
    noise_filter[RESIDUAL], noise_filter[UPDATE] = high_pass, np.cumsum(high_pass)
    smoother[RESIDUAL], smoother[UPDATE] = low_pass, -noise_filter[UPDATE]
    return Hindsight(
        bandwidth=band.bandwidth,
        correction=np.zeros((SERIES, CORRECTION_LAGS + 2 * len(AVERAGE_POLES))),
        smoother=smoother,
        noise_filter=noise_filter,
        removed_noise=noise.through(high_pass) * (4 if band.white else 1),
        kept_noise=noise.through(low_pass),
        shared_noise=0.0,
        underrated=0.0,
        headroom=max(assumed_noise / noise.power(), 1.0),
        least_share=min(float(noise.densities[0]) / assumed_noise, 1.0),
    )
