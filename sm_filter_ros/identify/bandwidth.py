"""Where the motion ends and the noise begins: docs/method.md, "What the signal is".

The *rest* is the output less what the commands explain. Its spectrum falls steeply while it is motion. At the
*knee* it meets a *floor* with bumps on it, which is noise. Frequencies are in cycles a sample, and the knee
and the other places in a spectrum are indices of its arrays.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.spectra import NYQUIST, Spectrum

_SAME_DENSITY = 1.25  # densities within this factor are the same, for all that a log can tell
_NEARBY = 1.5  # frequencies within this factor of each other

# The knee and the bandwidth
_FASTEST_MOTION = 0.05  # the main motion is sampled at least twenty times a cycle, so a peak beyond is a hum
_EXPLAINED = 0.5  # where the rest is less than this share of the output, it may be the model's misfit
_BUSIER = 2.0  # a misfit has this many times the power while the commands act as while they rest
_STEEP = 1.5  # motion falls faster than the frequency to this power, as a random walk does, and noise slower
_VALLEY = 4.0  # a spectrum that has risen by this factor has left a valley, and not by chance
_ABOVE_THE_FLOOR = 2.0  # at this many times the floor, motion and noise are equally strong
_HEADROOM = 2.0  # on the frequency at which they are: losing motion costs more than keeping some noise
_NO_FLOOR = 0.25  # a bandwidth beyond this leaves no stretch that could show a floor

# The noise's colour
_WHITE, _COLOURED = 1.3, 2.2  # the noise's density over its median, where that matters not, and fully
_CHANCE = 2.0  # standard deviations of a density
_MEDIAN_POINTS = 200  # evenly spaced, since the spectrum's own points crowd at low frequencies
_WHITENER_ORDER = 16  # enough for a few bumps; each piece of the log loses so many samples

# Signal that may be noise
_MINOR_REST = 0.1  # of the output's variance
_QUICK = 1 / 32  # a rest beyond this frequency is as quick as a smoothed noise
_WITH_ITS_SLOW_PART = 3.5  # a noise that is smoothed over ten samples has so many times its quick part


@dataclass(frozen=True, kw_only=True)
class Band:
    """The bandwidth, and the spectrum of the noise. Below the knee that is taken to be level."""

    bandwidth: float
    floor: float  # the noise's density within the band
    noise: Spectrum
    colouredness: float  # from 0 where the noise may be white, to 1 where it plainly is not
    shows_a_floor: bool = True
    ambiguous_variance: float = 0.0  # of what lies within the band, but might as well be smoothed noise

    @property
    def white(self) -> bool:
        """Whether the log shows no colour in the noise."""
        return self.colouredness == 0

    @property
    def variance(self) -> float:
        """Of the noise."""
        return self.noise.power()

    @property
    def assumed_variance(self) -> float:
        """The least white noise that a Kalman filter must assume, so as not to follow this noise.

        For a plainly coloured one that is the height of its highest bump. A white one's level is known better
        from the plant's errors, and half of the floor only stops the plant from explaining it away.
        """
        if self.white:
            return self.floor / 2 if self.shows_a_floor else 0.0
        return float(self.variance * (self.noise.densities.max() / self.variance) ** self.colouredness)

    def gain(self, frequencies: Array, least_bandwidth: float = 0.0) -> Array:
        """What hindsight lets through: the band, and less of whatever bump of the noise lies near it."""
        low_pass = 1 / (1 + (frequencies / max(self.bandwidth, least_bandwidth)) ** 4)  # Butterworth, twice
        bump = np.maximum(self.noise.at(frequencies) / (_SAME_DENSITY**2 * self.floor), 1)
        return np.asarray(low_pass / bump**self.colouredness)

    def whitener(self) -> Array:
        """The taps of a filter that passes the band, and leaves the noise white at the floor's density."""
        return self.noise.whitener(_WHITENER_ORDER)


@dataclass(frozen=True)
class Steps:
    """The steps of an output from sample to sample, and those of its rest."""

    output: Array
    rest: Array
    echoed: bool = False  # the commands hold the noise too, so they are loud whenever it is

    def is_misfit(self, frequency: float) -> bool:
        """Whether the rest around a frequency is loud just when the commands' part is."""
        if self.echoed or np.array_equal(self.output, self.rest):
            return False
        edges = [frequency / _NEARBY, min(frequency * _NEARBY, 0.99 * NYQUIST)]
        band_pass = signal.butter(2, edges, "band", fs=1, output="sos")
        rest_power, commanded_power = signal.sosfilt(band_pass, [self.rest, self.output - self.rest]) ** 2
        activity = ndimage.uniform_filter1d(commanded_power, round(1 / frequency))
        quiet_third, _, busy_third = np.array_split(rest_power[np.argsort(activity)], 3)
        return bool(busy_third.mean() > _BUSIER * quiet_third.mean())


def find_band(steps: Steps, given: float | None = None) -> Band:
    """`given` overrules the bandwidth, and then stands for the knee too."""
    rest = Spectrum.of_differences(steps.rest)
    if given is not None:
        knee = min(int(np.searchsorted(rest.frequencies, given)), len(rest.frequencies) - 1)
        return _band(rest, knee, given)
    output = replace(rest, densities=Spectrum.of_differences(steps.output).at(rest.frequencies))
    main_motion = int(np.argmax(np.where(output.frequencies <= _FASTEST_MOTION, output.per_octave, 0)))
    knee = _knee(rest, _first_possible_noise(steps, rest, output, main_motion))
    if _bandwidth(rest, knee) > _NO_FLOOR:
        # Every sensor has noise. If that makes no floor it has been smoothed, and levels off further down.
        shelf = _knee(rest, main_motion)
        if _is_smoothed_noise(steps, rest, shelf):
            knee = shelf
    band = _band(rest, knee, _bandwidth(rest, knee))
    return replace(
        band,
        shows_a_floor=band.bandwidth <= _NO_FLOOR,
        ambiguous_variance=_ambiguous_variance(steps, rest, output, band),
    )


def noise_beyond(spectrum: Spectrum, frequency: float) -> Spectrum:
    """The noise in a spectrum that is known to be motion up to a frequency."""
    start = min(int(np.searchsorted(spectrum.frequencies, frequency)), len(spectrum.frequencies) - 1)
    return _band(spectrum, _knee(spectrum, start), frequency).noise


def _band(rest: Spectrum, knee: int, bandwidth: float) -> Band:
    frequencies, floor = rest.frequencies, float(rest.densities[knee])
    noise = replace(rest, densities=np.where(frequencies < frequencies[knee], floor, rest.densities))
    colouredness = _colouredness(noise, knee)
    return Band(bandwidth=min(bandwidth, NYQUIST), floor=floor, noise=noise, colouredness=colouredness)


def _first_possible_noise(steps: Steps, rest: Spectrum, output: Spectrum, main_motion: int) -> int:
    """The place beyond the main motion at which the rest overtakes the commands' part.

    If that is on the flank of a bump, the bump is noise from its foot on, or else misfit up to its top.
    """
    unexplained = np.flatnonzero(rest.densities[main_motion:] >= _EXPLAINED * output.densities[main_motion:])
    if not len(unexplained):
        return len(rest.frequencies) - 1
    crossing = main_motion + int(unexplained[0])
    foot = crossing - _first_valley(rest.densities[main_motion : crossing + 1][::-1], _SAME_DENSITY)
    top = foot + _first_valley(1 / rest.densities[foot:], _SAME_DENSITY)
    is_on_a_flank = foot < crossing
    return max(crossing, top) if is_on_a_flank and steps.is_misfit(rest.frequencies[top]) else foot


def _knee(rest: Spectrum, start: int) -> int:
    """The place from `start` on at which the spectrum has stopped falling steeply.

    Multiplied by f^1.5 it has a valley there, and the knee is the far end of that valley's bottom.
    """
    tilted = (rest.densities * rest.frequencies**_STEEP)[start:]
    lowest = _first_valley(tilted, _VALLEY)
    has_risen = np.append(tilted[lowest:] > _SAME_DENSITY * tilted[lowest], True)
    return start + lowest + int(np.argmax(has_risen)) - 1


def _first_valley(values: Array, rise: float) -> int:
    """The place of the least value, before any has risen by a factor above an earlier one."""
    has_risen = np.append(values > rise * np.minimum.accumulate(values), True)
    return int(np.argmin(values[: np.argmax(has_risen)]))


def _bandwidth(rest: Spectrum, knee: int) -> float:
    """Twice the highest frequency at which the motion is as strong as the floor."""
    above = np.flatnonzero(rest.densities[:knee] > _ABOVE_THE_FLOOR * rest.densities[knee])
    return _HEADROOM * float(rest.frequencies[above.max(initial=0)])


def _is_smoothed_noise(steps: Steps, rest: Spectrum, shelf: int) -> bool:
    """Whether a shelf begins as low as the main motion could, and is not the model's misfit."""
    strongest = shelf + int(np.argmax(rest.per_octave[shelf:]))
    return _bandwidth(rest, shelf) < _FASTEST_MOTION and not steps.is_misfit(rest.frequencies[strongest])


def _ambiguous_variance(steps: Steps, rest: Spectrum, output: Spectrum, band: Band) -> float:
    """Beside a motion that the commands explain, a quick and steady rest is a disturbance or the sensor's."""
    slowest = rest.frequencies[0]
    commands_explain_the_motion = rest.power(slowest) < _MINOR_REST * output.power(slowest)
    quick_excess = rest.power(_QUICK) - _SAME_DENSITY**2 * band.variance
    if commands_explain_the_motion and quick_excess > 0 and not steps.is_misfit(_QUICK * _NEARBY):
        return _WITH_ITS_SLOW_PART * quick_excess
    return 0.0


def _colouredness(noise: Spectrum, knee: int) -> float:
    """By its highest bump and its dip at the knee. Bumps count from where the last of the motion is gone."""
    first = min(_NEARBY * noise.frequencies[knee], NYQUIST)
    median = float(np.median(noise.at(np.linspace(first, NYQUIST, _MEDIAN_POINTS))))
    by_chance = np.exp(_CHANCE * noise.scatter)
    bump = (noise.densities / by_chance)[noise.frequencies >= first].max() / median
    dip = median / (noise.densities * by_chance)[knee]
    return float(np.clip((max(bump, dip) - _WHITE) / (_COLOURED - _WHITE), 0, 1))
