"""Where the motion ends and the noise begins: docs/method.md, "What the signal is".

The *rest* is the output less what the commands explain. Its spectrum falls steeply while it is motion, and
then meets a floor with bumps on it, which is noise. Frequencies are in cycles a sample.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.spectra import NYQUIST, Spectrum

_FASTEST_MOTION = 0.05  # the main motion is sampled at least twenty times a cycle, so a peak beyond is a hum
_EXPLAINED = 0.5  # where the rest is less than this share of the output, it may be the model's misfit
_EXPLAINED_IN_A_LOOP = 0.3  # the same under feedback, which adds the noise to the commands' part
_STEEP = 1.5  # motion falls faster than the frequency to this power, as a random walk does, and noise slower
_VALLEY = 4.0  # a spectrum that has risen by this factor has left a valley, and not by chance
_LEVEL = 1.25  # densities within this factor are the same, for all that a log can tell
_ABOVE_THE_FLOOR = 2.0  # at this many times the floor, motion and noise are equally strong
_HEADROOM = 2.0  # on the frequency at which they are: losing motion costs more than keeping some noise
_WHITE, _COLOURED = 1.5, 2.5  # the noise's highest density over its median: by chance, and for certain
_DEEPEST = 30.0  # whitening lifts no frequency's power by more than this over the floor's
_WHITENER_ORDER = 16
_NEARBY = 1.5  # frequencies within this factor of each other
_BUSIER = 2.0  # a misfit has this many times the power while the commands act as while they rest


@dataclass(frozen=True, kw_only=True)
class Band:
    """The bandwidth, and the spectrum of the noise. Below the bandwidth that is taken to be level."""

    bandwidth: float
    floor: float  # the noise's density within the band
    noise: Spectrum
    colouredness: float  # from 0 where the noise may be white, to 1 where it plainly is not

    @property
    def white(self) -> bool:
        """Whether the log shows no colour in the noise."""
        return self.colouredness == 0

    @property
    def assumed_variance(self) -> float:
        """The white noise that a Kalman filter must assume, so as not to follow this noise's bumps."""
        return float(self.variance * (self.noise.densities.max() / self.variance) ** self.colouredness)

    @property
    def variance(self) -> float:
        """Of the noise."""
        return self.noise.power()

    def gain(self, frequencies: Array, least_bandwidth: float = 0.0) -> Array:
        """What hindsight lets through: the band, and less of whatever bump of the noise lies near it."""
        bump = np.maximum(self.noise.at(frequencies) / (_WHITE * self.floor), 1) ** self.colouredness
        return np.asarray(1 / (1 + (frequencies / max(self.bandwidth, least_bandwidth)) ** 4) / bump)

    def whitener(self) -> Array:
        """The taps of a filter that passes the band, and leaves the noise white at the floor's density."""
        lifted = np.maximum(self.noise.densities, self.floor / _DEEPEST)
        return Spectrum(self.noise.frequencies, lifted).whitener(_WHITENER_ORDER)


@dataclass(frozen=True)
class Motion:
    """The steps of an output from sample to sample, and those of its rest."""

    output: Array
    rest: Array
    echoed: bool = False  # the commands hold the noise too, so they are loud whenever it is

    def comes_with_the_commands(self, frequency: float) -> bool:
        """Whether the rest around a frequency is loud just when the commands' part is, like a misfit."""
        if self.echoed or np.array_equal(self.output, self.rest):
            return False
        edges = [frequency / _NEARBY, min(frequency * _NEARBY, 0.99 * NYQUIST)]
        around = signal.butter(2, edges, "band", fs=1, output="sos")
        rest, commanded = signal.sosfilt(around, [self.rest, self.output - self.rest]) ** 2
        activity = ndimage.uniform_filter1d(commanded, round(1 / frequency))
        quiet, _, busy = np.array_split(rest[np.argsort(activity)], 3)
        return bool(busy.mean() > _BUSIER * quiet.mean())


def find_band(motion: Motion, given: float | None = None) -> Band:
    """`given` overrules the bandwidth."""
    rest = Spectrum.of_differences(motion.rest)
    if given is not None:
        return _band(
            rest, min(int(np.searchsorted(rest.frequencies, given)), len(rest.frequencies) - 1), given
        )
    knee = _knee(rest, _start(motion, rest))
    return _band(rest, knee, _HEADROOM * float(rest.frequencies[_last_above_the_floor(rest, knee)]))


def _band(rest: Spectrum, knee: int, bandwidth: float) -> Band:
    frequencies, floor = rest.frequencies, float(rest.densities[knee])
    noise = Spectrum(frequencies, np.where(frequencies < frequencies[knee], floor, rest.densities))
    colouredness = _colouredness(noise, frequencies[knee])
    return Band(bandwidth=min(bandwidth, NYQUIST), floor=floor, noise=noise, colouredness=colouredness)


def _start(motion: Motion, rest: Spectrum) -> int:
    """The place in the rest's spectrum from which on it may be noise."""
    frequencies = rest.frequencies
    total = Spectrum.of_differences(motion.output).at(frequencies)
    main_motion = int(np.argmax(total * frequencies * (frequencies <= _FASTEST_MOTION)))
    share = _EXPLAINED_IN_A_LOOP if motion.echoed else _EXPLAINED
    unexplained = np.flatnonzero(rest.densities[main_motion:] >= share * total[main_motion:])
    if not len(unexplained):
        return len(frequencies) - 1
    crossing = main_motion + int(unexplained[0])
    # The rest may overtake the commands' part only on the flank of a bump, whose foot is then further down.
    foot = crossing - _valley(rest.densities[main_motion : crossing + 1][::-1], _LEVEL)
    top = foot + _valley(1 / rest.densities[foot:], _LEVEL)
    is_misfit = foot < crossing and motion.comes_with_the_commands(frequencies[top])
    return max(crossing, top) if is_misfit else foot


def _knee(rest: Spectrum, start: int) -> int:
    """The place at which the spectrum has stopped falling steeply."""
    tilted = (rest.densities * rest.frequencies**_STEEP)[start:]
    lowest = _valley(tilted, _VALLEY)
    risen = np.append(tilted[lowest:] > _LEVEL * tilted[lowest], True)
    return start + lowest + int(np.argmax(risen)) - 1


def _valley(values: Array, rise: float) -> int:
    """The place of the least value, before any has risen by a factor above an earlier one."""
    risen = np.append(values > rise * np.minimum.accumulate(values), True)
    return int(np.argmin(values[: np.argmax(risen)]))


def _last_above_the_floor(rest: Spectrum, knee: int) -> int:
    above = np.flatnonzero(rest.densities[:knee] > _ABOVE_THE_FLOOR * rest.densities[knee])
    return int(above.max(initial=0))


def _colouredness(noise: Spectrum, knee: float) -> float:
    """Judged from a little beyond the knee, where the last of the motion is gone."""
    densities = noise.at(np.linspace(min(_NEARBY * knee, NYQUIST), NYQUIST, 200))
    median = float(np.median(densities))
    unevenness = max(densities.max() / median, median / noise.at(knee))
    return float(np.clip((unevenness - _WHITE) / (_COLOURED - _WHITE), 0, 1))
