"""Power spectra of a log's signals. Frequencies are in cycles a sample, and white noise has its variance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, signal

from sm_filter_ros.arrays import Array

NYQUIST = 0.5
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 32, 4096  # samples; the longest is also the grid for filters
_SEGMENTS = 4  # the log is so many segments long, before they are overlapped
_POINTS_AN_OCTAVE = 12
_SMOOTHING = 0.15  # of the frequency: the deviation of the Gaussian window over the periodogram
_LEAST_SMOOTHING = 1.0  # in bins of the periodogram
_CUT_OFF = 2.5  # deviations; the window's far tail would carry the strong slow part up to fast frequencies
_POWER_POINTS = 400  # for integrating a spectrum
_BELOW_THE_FIRST = 100  # that starts so many times below the first frequency, since its steps are ratios


@dataclass(frozen=True)
class Spectrum:
    """Densities at frequencies that rise in equal ratios up to NYQUIST."""

    frequencies: Array
    densities: Array
    scatter: Array  # the standard deviation of each one's logarithm

    @staticmethod
    def of_differences(differences: Array) -> "Spectrum":
        """Of the signal whose steps these are. Its own slow part is so strong that it would leak.

        Welch's periodogram of the steps is divided by |2 sin πf|², which undoes the differencing, and is then
        smoothed over a fixed share of each frequency.
        """
        shortest = min(len(differences), _SHORTEST_SEGMENT)
        length = int(np.clip(len(differences) // _SEGMENTS, shortest, _LONGEST_SEGMENT))
        bins, one_sided = signal.welch(differences, nperseg=length, noverlap=3 * length // 4)
        bins, two_sided = bins[1:-1], one_sided[1:-1] / 2
        power = two_sided / (2 * np.sin(np.pi * bins)) ** 2

        count = int(_POINTS_AN_OCTAVE * np.log2(NYQUIST / bins[0])) + 1
        frequencies = np.geomspace(bins[0], NYQUIST, count)
        widths = np.maximum(_SMOOTHING * frequencies, _LEAST_SMOOTHING / length)
        distances = np.abs(bins - frequencies[:, None]) / widths[:, None]
        windows = np.where(distances < _CUT_OFF, np.exp(-(distances**2) / 2), 0)
        densities = np.maximum(windows @ power / windows.sum(axis=1), 1e-300)
        independent_bins = 2 * np.sqrt(np.pi) * widths * len(differences)  # under a Gaussian window
        return Spectrum(frequencies, densities, scatter=1 / np.sqrt(independent_bins))

    def at(self, frequencies: ArrayLike) -> Array:
        """Between its own frequencies by a power law, and level beyond them."""
        places = np.log(np.maximum(frequencies, self.frequencies[0]))
        return np.asarray(np.exp(np.interp(places, np.log(self.frequencies), np.log(self.densities))))

    @property
    def per_octave(self) -> Array:
        """In proportion to the power in an octave around each frequency."""
        return self.frequencies * self.densities

    def power(self, low: float = 0.0, high: float = NYQUIST) -> float:
        """The variance that lies between two frequencies."""
        edges = np.geomspace(max(low, self.frequencies[0] / _BELOW_THE_FIRST), high, _POWER_POINTS)
        return float(2 * np.diff(edges) @ self.at(np.sqrt(edges[1:] * edges[:-1])))

    def through(self, taps: Array) -> float:
        """The variance that a filter with these taps lets through."""
        frequencies = np.fft.rfftfreq(_LONGEST_SEGMENT)
        return float(np.mean(np.abs(np.fft.rfft(taps, _LONGEST_SEGMENT)) ** 2 * self.at(frequencies)))

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        """So many samples of a noise with exactly this spectrum, and random phases."""
        frequencies = np.fft.rfftfreq(count)
        phases = np.exp(2j * np.pi * rng.random(len(frequencies)))
        return np.fft.irfft(np.sqrt(count * self.at(frequencies)) * phases, count)

    def whitener(self, order: int) -> Array:
        """The taps of a causal filter that flattens the spectrum and passes a constant (Yule and Walker)."""
        autocovariance = np.fft.irfft(self.at(np.fft.rfftfreq(_LONGEST_SEGMENT)))[: order + 1]
        taps = np.append(1, -linalg.solve_toeplitz(autocovariance[:-1], autocovariance[1:]))
        return np.asarray(taps / taps.sum())
