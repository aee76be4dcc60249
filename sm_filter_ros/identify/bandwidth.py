"""Where the motion ends and the noise begins: docs/method.md, "What the signal is".

The *rest* is the output less what the commands explain. Its spectrum falls steeply while it is motion, and
then meets a floor with bumps on it, which is noise. Frequencies are in cycles a sample.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.spectra import NYQUIST, Spectrum

_FASTEST_MOTION = 0.05  # the main motion is sampled at least twenty times a cycle, so a peak beyond is a hum
_EXPLAINED = 0.5  # where the rest is less than this share of the output, it may be the model's misfit
_STEEP = 1.5  # motion falls faster than the frequency to this power, as a random walk does, and noise slower
_VALLEY = 4.0  # a spectrum that has risen by this factor has left a valley, and not by chance
_LEVEL = 1.25  # densities within this factor are the same, for all that a log can tell
_ABOVE_THE_FLOOR = 2.0  # at this many times the floor, motion and noise are equally strong
_HEADROOM = 2.0  # on the frequency at which they are: losing motion costs more than keeping some noise
_WHITE, _COLOURED = 1.3, 2.2  # the noise's density over its median, where that matters not, and fully
_CHANCE = 2.0  # standard deviations of a density
_NO_FLOOR = 0.25  # a bandwidth beyond this leaves no stretch that could show a floor
_SIDE_ISSUE = 0.1  # of the output's variance
_QUICK = 1 / 32
_WITH_ITS_SLOW_PART = 3.5  # a noise that is smoothed over ten samples has so many times its quick part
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
    shows_a_floor: bool = True
    doubt: float = 0.0  # the variance of what lies within the band, but might as well be smoothed noise

    @property
    def white(self) -> bool:
        """Whether the log shows no colour in the noise."""
        return self.colouredness == 0

    @property
    def assumed_variance(self) -> float:
        """The least white noise that a Kalman filter must assume, so as not to follow this noise."""
        if self.white:  # the plant's errors tell its level better, unless the plant has explained it away
            return self.floor / 2 if self.shows_a_floor else 0.0
        return float(self.variance * (self.noise.densities.max() / self.variance) ** self.colouredness)

    @property
    def variance(self) -> float:
        """Of the noise."""
        return self.noise.power()

    def gain(self, frequencies: Array, least_bandwidth: float = 0.0) -> Array:
        """What hindsight lets through: the band, and less of whatever bump of the noise lies near it."""
        bump = np.maximum(self.noise.at(frequencies) / (_LEVEL**2 * self.floor), 1) ** self.colouredness
        return np.asarray(1 / (1 + (frequencies / max(self.bandwidth, least_bandwidth)) ** 4) / bump)

    def whitener(self) -> Array:
        """The taps of a filter that passes the band, and leaves the noise white at the floor's density."""
        lifted = np.maximum(self.noise.densities, self.floor / _DEEPEST)
        return replace(self.noise, densities=lifted).whitener(_WHITENER_ORDER)


@dataclass(frozen=True)
class Steps:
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


def find_band(motion: Steps, given: float | None = None) -> Band:
    """`given` overrules the bandwidth."""
    rest = Spectrum.of_differences(motion.rest)
    if given is not None:
        return _band(
            rest, min(int(np.searchsorted(rest.frequencies, given)), len(rest.frequencies) - 1), given
        )
    total = Spectrum.of_differences(motion.output).at(rest.frequencies)
    main_motion = int(np.argmax(total * rest.frequencies * (rest.frequencies <= _FASTEST_MOTION)))
    knee = _knee(rest, _start(motion, rest, total, main_motion))
    if _bandwidth(rest, knee) > _NO_FLOOR:
        # Every sensor has noise. If that makes no floor it has been smoothed, and levels off further down.
        shelf = _knee(rest, main_motion)
        if _bandwidth(rest, shelf) < _FASTEST_MOTION and not motion.comes_with_the_commands(
            _top(rest, shelf)
        ):
            knee = shelf
    band = _band(rest, knee, _bandwidth(rest, knee))
    return replace(band, shows_a_floor=band.bandwidth <= _NO_FLOOR, doubt=_doubt(motion, rest, total, band))


def _doubt(motion: Steps, rest: Spectrum, total: Array, band: Band) -> float:
    """Beside a motion that the commands explain, a quick and steady rest is a disturbance or the sensor's."""
    is_explained = rest.power(rest.frequencies[0]) < _SIDE_ISSUE * replace(rest, densities=total).power(
        rest.frequencies[0]
    )
    excess = rest.power(_QUICK) - _LEVEL**2 * band.variance
    if not is_explained or excess <= 0 or motion.comes_with_the_commands(_QUICK * _NEARBY):
        return 0.0
    return _WITH_ITS_SLOW_PART * excess


def _top(rest: Spectrum, start: int) -> float:
    """The frequency from a place on around which an octave has the most power."""
    return float(rest.frequencies[start + np.argmax(rest.per_octave[start:])])


def _band(rest: Spectrum, knee: int, bandwidth: float) -> Band:
    frequencies, floor = rest.frequencies, float(rest.densities[knee])
    noise = replace(rest, densities=np.where(frequencies < frequencies[knee], floor, rest.densities))
    colouredness = _colouredness(noise, knee)
    return Band(bandwidth=min(bandwidth, NYQUIST), floor=floor, noise=noise, colouredness=colouredness)


def _start(motion: Steps, rest: Spectrum, total: Array, main_motion: int) -> int:
    """The place in the rest's spectrum from which on it may be noise."""
    frequencies = rest.frequencies
    unexplained = np.flatnonzero(rest.densities[main_motion:] >= _EXPLAINED * total[main_motion:])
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


def _bandwidth(rest: Spectrum, knee: int) -> float:
    above = np.flatnonzero(rest.densities[:knee] > _ABOVE_THE_FLOOR * rest.densities[knee])
    return _HEADROOM * float(rest.frequencies[above.max(initial=0)])


def _colouredness(noise: Spectrum, knee: int) -> float:
    """By its highest bump and its dip at the knee. Bumps count from where the last of the motion is gone."""
    first = min(_NEARBY * noise.frequencies[knee], NYQUIST)
    median = float(np.median(noise.at(np.linspace(first, NYQUIST, 200))))
    by_chance = np.exp(_CHANCE * noise.scatter)
    bump = (noise.densities / by_chance)[noise.frequencies >= first].max() / median
    dip = median / (noise.densities * by_chance)[knee]
    return float(np.clip((max(bump, dip) - _WHITE) / (_COLOURED - _WHITE), 0, 1))
