"""Scoring a plant against the log, with everything that enters linearly solved for on the way."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial
from scipy import signal
from scipy.linalg import lapack

from sm_filter_ros.arrays import Array, Indices, Mask
from sm_filter_ros.identify.dynamics.plant import FASTEST_RIPPLE, INPUT, Plant, Whitener, power, roots

OUTPUT, CONSTANT, FIRST_INPUT = range(3)  # rows of the signals that `Record.filter` gives

_LONGEST_FILLED_GAP = 20  # samples; a longer one ends a piece
_SHORTEST_PIECE, _PIECE = 15, 8_000  # a longer stretch is cut up, so that its liveliest parts can be chosen
_MOST_SAMPLES = 24_000  # more would sharpen a few parameters that are sharp already
_MOST_PIECES = 24
_LONG_FILTERING = 15_000  # values times sections, from which sosfilt makes up for its slow start
SLOW_POLE = 10  # time constants in the log
_NORMAL_KURTOSIS = 3.0
_MOST_CORRELATION = 0.98  # so that a hundredth of the samples always count
_LEAST_WHITE_SHARE = 0.05  # a disturbance that leaves less white noise is charged no more
_IMPLAUSIBLE = 1e9  # a charge that no likelihood makes up for
_RINGING = 0.6  # a pole nearer to 0 than this has died within a few samples, whatever its angle
_DIED_AWAY = 30  # time constants, after which a free response is lost in rounding
_SPECTRUM_SEGMENT = 32  # samples; a coarse spectrum has little scatter
LEAST_VARIANCE = 1e-14  # a log without noise is scored as if it had this much


@dataclass(frozen=True)
class Score:
    """A plant and its innovations."""

    plant: Plant
    errors: Array
    parameters: float
    record: "Record | None" = None  # by which to judge the poles

    @cached_property
    def plausible(self) -> bool:
        """False if the plant's poles only serve to explain fast noise."""
        return self.record is None or self.record.is_plausible(self.plant, self.errors)

    @cached_property
    def variance(self) -> float:
        """Of the innovations."""
        return float(self.errors @ self.errors) / len(self.errors) + LEAST_VARIANCE

    @property
    def efficiency(self) -> float:
        """The effective sample size over the real one, from the innovations' autocorrelation at lag 1."""
        measured = self.errors[1:] @ self.errors[:-1] / len(self.errors) / self.variance
        correlation = float(np.clip(measured, 0, _MOST_CORRELATION))
        return (1 - correlation) / (1 + correlation)

    @property
    def kurtosis_efficiency(self) -> float:
        """The same share from their kurtosis, which is less than 1 where a few errors make the variance."""
        squares = self.errors**2 / self.variance
        return float(min(_NORMAL_KURTOSIS / (np.mean(squares**2) + 1e-300), 1))

    @cached_property
    def _charge(self) -> float:
        """Hannan and Quinn's charge for the parameters, and more for three kinds of lucky find.

        A long delay and a sharp pole are each the best of many tries. And where the log cannot tell a
        fast disturbance from the sensor's noise, the noise is the simpler explanation.
        """
        count, plant = len(self.errors), self.plant
        decays = np.clip(1 - np.abs(1 + plant.poles), 1 / count, 1)
        tries = sum(np.log1p(plant.delays[j]) for j in plant.active) - np.log(decays).sum()
        # A pole too slow to show its decay can pose as a trend, which would then go on for ever.
        trends = np.count_nonzero(np.abs(plant.poles) < SLOW_POLE / count)
        if plant.integrating:
            trends += 2  # as such a pole, and for the decay that `poles` leaves out
        tries += np.log(count) * trends
        colour = -2 * np.log(max(plant.white_share, _LEAST_WHITE_SHARE))
        charge = float(2 * (self.parameters * np.log(np.log(count)) + tries + colour))
        return charge if self.plausible else charge + _IMPLAUSIBLE

    def criterion(self, efficiency: float = 1.0) -> float:
        """N log(variance) plus the charge: lower is better. `efficiency` scales the sample size N."""
        return float(efficiency * len(self.errors) * np.log(self.variance) + self._charge)

    def beats(self, other: "Score") -> bool:
        """Whether this is the better explanation, allowing for errors that are not independent."""
        efficiency = max(self.efficiency, other.efficiency)
        efficiency *= max(self.kurtosis_efficiency, other.kurtosis_efficiency)
        return self.criterion(efficiency) < other.criterion(efficiency)


def _sections(places: Indices) -> list[list[float]]:
    q = (1 + places).tolist()
    pairs = [[1.0, -2 * root.real, abs(root) ** 2] for root in q if root.imag > 0]
    return pairs + [[1.0, -root.real, 0.0] for root in q if root.imag == 0]


def _filtered(signals: Array, zeros: Indices, poles: Indices) -> Array:
    sections = list(zip_longest(_sections(zeros), _sections(poles), fillvalue=[1.0, 0.0, 0.0]))
    if signals.size * len(sections) > _LONG_FILTERING:
        return np.asarray(signal.sosfilt([top + bottom for top, bottom in sections], signals))
    for top, bottom in sections:
        signals = signal.lfilter(top, bottom, signals)
    return signals


def _orthonormal(rows: Array) -> Array:
    """Columns that span the rows, as np.linalg.qr gives them at twice the cost."""
    factors, scales, *_ = lapack.dgeqrf(rows.T)
    return np.asarray(lapack.dorgqr(factors[:, : len(scales)], scales, overwrite_a=True)[0])


def _prefiltered(values: Array, taps: Array) -> Array:
    """As if the first value had always been held."""
    return np.asarray(signal.lfilter(taps, [1.0], values - values[0], axis=0) + taps.sum() * values[0])


def differences(values: Array, order: int, count: int) -> list[Array]:
    """δ^i q^−order of the signal, for i below `count`."""
    current, result = np.concatenate([np.zeros(order), values]), []
    for _ in range(count):
        result.append(current[: len(values)])
        current = current[1:] - current[:-1]
    return result


def regress(columns: Array, target: Array) -> tuple[Array, Array]:
    """Least squares on the rows of `columns`: the coefficients and the residual.

    The normal equations are scaled and slightly damped, and one step of refinement makes up for that.
    """
    gram = columns @ columns.T
    scales = np.sqrt(np.where(gram.diagonal() > 1e-200, gram.diagonal(), 1))
    inverse = (
        np.linalg.inv(gram / scales / scales[:, None] + 1e-13 * np.eye(len(gram))) / scales / scales[:, None]
    )
    coefficients = inverse @ (columns @ target)
    coefficients += inverse @ (columns @ (target - coefficients @ columns))
    return coefficients, target - coefficients @ columns


class Record:
    """The log's unbroken pieces. Each has its own unknown initial state.

    `filled` stands in for missing measurements inside the filters; those samples are never scored. The
    first `skip` samples after an unknown command are left out, because delayed commands are unknown there.
    `white_noise` says that the sensor's noise is known to have no colour.
    """

    def __init__(self, u: Array, y: Array, filled: Array, *, skip: int, white_noise: bool) -> None:
        self.fastest: float | None = None  # radians a sample; only the commands may drive a faster resonance
        self.u, self.filled, self.white_noise = u, filled, white_noise
        self.known: Mask = np.isfinite(y)
        pieces = []  # (where the known commands begin, start, stop)
        for begin, end in _runs(np.isfinite(u.sum(axis=1))):
            measured = np.flatnonzero(self.known[begin + skip : end]) + begin + skip
            for run in np.split(measured, np.flatnonzero(np.diff(measured) > _LONGEST_FILLED_GAP) + 1):
                if len(run) >= _SHORTEST_PIECE:
                    parts = np.array_split(run, -(-len(run) // _PIECE))
                    pieces += [(begin, int(part[0]), int(part[-1]) + 1) for part in parts]
        # The liveliest first, by how much the output moves in all.
        pieces.sort(key=lambda piece: -float(np.var(filled[piece[1] : piece[2]])) * (piece[2] - piece[1]))
        lengths = np.cumsum([stop - start for _, start, stop in pieces])
        self.pieces = pieces[: min(int(np.searchsorted(lengths, _MOST_SAMPLES)) + 1, _MOST_PIECES)]

    @cached_property
    def size(self) -> int:
        """The number of measurements that are scored."""
        return sum(int(self.known[start:stop].sum()) for _, start, stop in self.pieces)

    def prefiltered(self, taps: Array, fastest: float | None = None) -> "Record":
        """Output and inputs pass the same filter, which leaves the plant between them as it is."""
        u, filled = self.u.copy(), self.filled.copy()
        for begin, end in _runs(np.isfinite(u.sum(axis=1))):
            u[begin:end], filled[begin:end] = (
                _prefiltered(u[begin:end], taps),
                _prefiltered(filled[begin:end], taps),
            )
        record = Record(u, np.where(self.known, filled, np.nan), filled, skip=0, white_noise=self.white_noise)
        record.fastest = fastest
        record.pieces = [
            (begin, max(start, min(begin + len(taps), stop - _SHORTEST_PIECE)), stop)
            for begin, start, stop in self.pieces
        ]
        return record

    def own_past_variance(self, lags: int = 16) -> float:
        """How well the output's own past predicts it."""
        pieces = [self.filled[start:stop] for _, start, stop in self.pieces]
        windows = np.vstack([sliding_window_view(np.pad(y, (lags, 0), "edge"), lags + 1) for y in pieces]).T
        return float(np.mean(regress(windows[:-1], windows[-1])[1] ** 2))

    def filter(self, piece: int, plant: Plant, whitener: Whitener) -> tuple[Array, Array]:
        """The whitened output, constant and active inputs; and the free responses, until they have died."""
        begin, start, stop = self.pieces[piece]
        signals = np.ones((FIRST_INPUT + len(plant.active), stop - start))
        signals[OUTPUT] = self.filled[start:stop]
        for row, j in zip(signals[FIRST_INPUT:], plant.active, strict=True):
            held = min(max(begin + plant.delays[j] - start, 0), len(row))
            row[:held] = self.u[begin, j]
            row[held:] = self.u[start + held - plant.delays[j] :, j][: len(row) - held]
        poles = whitener.poles
        decay = max(-np.log(np.abs(1 + poles).max() + 1e-9), 1e-9)
        impulse = np.zeros(int(min(stop - start, _DIED_AWAY / decay + 3 * len(poles))))
        impulse[0] = 1
        free = differences(_filtered(impulse, poles[:0], poles), len(poles) - 1, len(poles))
        return _filtered(signals, whitener.zeros, poles), np.array(free)

    @cached_property
    def _command_spectra(self) -> tuple[Array, Array]:
        _, start, stop = self.pieces[0]
        segment = min(_SPECTRUM_SEGMENT, stop - start)
        frequencies, densities = signal.welch(self.u[start:stop].T, 2 * np.pi, nperseg=segment)
        return frequencies, densities * np.pi

    def is_plausible(self, plant: Plant, errors: Array) -> bool:
        """Resonances must die down, and the commands must drive a fast one harder than a disturbance does.

        Otherwise their free responses could trace any smooth log. Only a lone slow one may ring on.
        """
        poles = 1 + plant.poles
        if self.fastest is not None and self._traces_noise(plant, errors, self.fastest):
            return False
        fast = poles[(np.abs(np.angle(poles)) > FASTEST_RIPPLE) & (np.abs(poles) > _RINGING)]
        ringing = poles[poles.imag != 0] if len(poles) > 2 else fast[:0]
        if np.abs([*fast, *ringing, 0]).max() > 1 - SLOW_POLE / self.size:
            return False
        if not len(fast) or INPUT not in plant.terms:
            return True
        frequencies, densities = self._command_spectra
        commanded = np.interp(np.abs(np.angle(fast)), frequencies, densities[list(plant.active)].max(axis=0))
        return bool(power(plant.terms[INPUT]) * plant.white_share * np.mean(errors**2) < commanded.min())

    def _traces_noise(self, plant: Plant, errors: Array, fastest: float) -> bool:
        """Whether a disturbance is beyond the band, or a resonance is that the commands hardly drive."""
        if any(np.abs(roots(shape)).max() > fastest for shape in plant.shapes.values()):
            return True
        poles = 1 + plant.poles
        angles = np.angle(poles[np.abs(poles) > _RINGING])
        angles = angles[angles > fastest]
        if not len(angles):
            return False
        frequencies, densities = self._command_spectra
        delta = np.exp(1j * angles) - 1
        gains = np.abs(polynomial.polyval(delta, plant.b.T) / polynomial.polyval(delta, plant.a)) ** 2
        commanded = sum(
            gain * np.interp(angles, frequencies, density)
            for gain, density in zip(gains, densities, strict=True)
        )
        disturbed = (
            power(plant.terms[INPUT]) * plant.white_share * gains.sum(axis=0) if INPUT in plant.terms else 0
        )
        return bool((commanded < (1 + disturbed) * np.mean(errors**2)).any())

    def score(self, plant: Plant) -> Score:
        """The plant with the best B and offset for its A and its disturbances."""
        return self._solve(plant, plant.whitener, free_poles=False)

    def rest(self, plant: Plant) -> Array:
        """The output less this plant's response to the commands, with its B as it is."""
        bare = replace(plant, terms={})
        output, *commands, constant = self._equations(bare, bare.whitener, free_poles=False)
        return regress(constant[None], output - plant.b[list(plant.active)].ravel() @ commands)[1]

    def refit(self, plant: Plant, whitener: Whitener) -> Plant:
        """One Steiglitz-McBride step: A, B and the offset by least squares on the filtered signals."""
        return self._solve(plant, whitener, free_poles=True).plant

    def _equations(self, plant: Plant, whitener: Whitener, *, free_poles: bool) -> Array:
        """The left side, and then a row for each unknown, less whatever an initial state could give."""
        n, blocks = plant.order, []
        for piece, (_, start, stop) in enumerate(self.pieces):
            signals, free = self.filter(piece, plant, whitener)
            outputs = np.array(differences(signals[OUTPUT], n, n + 1))
            rows = [outputs[n], *-outputs[int(plant.integrating) : n]] if free_poles else [plant.a @ outputs]
            rows += [row for command in signals[FIRST_INPUT:] for row in differences(command, n, n)]
            block, known = np.array([*rows, signals[CONSTANT]]), self.known[start:stop]
            if not known.all():
                block, free = block[:, known], free[:, known[: free.shape[1]]]
            basis = _orthonormal(free)
            block[:, : len(basis)] -= (block[:, : len(basis)] @ basis) @ basis.T
            blocks.append(block)
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def _solve(self, plant: Plant, whitener: Whitener, *, free_poles: bool) -> Score:
        n, data = plant.order, self._equations(plant, whitener, free_poles=free_poles)
        coefficients, errors = regress(data[1:], data[0])
        a, b, first = plant.a, np.zeros((len(plant.delays), n)), len(coefficients) - 1 - n * len(plant.active)
        if free_poles:
            a = np.concatenate([np.zeros(n - first), coefficients[:first], [1.0]])
        b[list(plant.active)] = coefficients[first:-1].reshape(-1, n)
        poles = n - 1 if plant.integrating else n
        parameters = poles + n * len(plant.active) + sum(map(len, plant.terms.values()))
        starts = len(whitener.poles) * len(self.pieces) / 2  # initial states, charged their gain by chance
        fitted = replace(plant, a=a, b=b, offset=float(coefficients[-1]))
        return Score(fitted, errors, parameters + starts, None if self.white_noise else self)


def _runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]])))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
