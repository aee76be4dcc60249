"""Scoring a plant against the log, with everything that enters linearly solved for on the way."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from sm_filter_ros.arrays import Array, Indices, Mask
from sm_filter_ros.identify.dynamics.plant import (
    FASTEST_RIPPLE,
    INPUT,
    TILT,
    Plant,
    Whitener,
    power,
)

_LONGEST_FILLED_GAP = 20
_PIECE = 8_000
_MOST_SAMPLES = 24_000  # more would sharpen a few parameters that are sharp already
_MOST_PIECES = 24
SLOW_POLE = 10  # time constants in the log
LEAST_VARIANCE = 1e-14  # a log without noise is scored as if it had this much


@dataclass(frozen=True)
class Score:
    """A plant and its innovations."""

    plant: Plant
    errors: Array
    parameters: float
    lawful: bool = True  # False if the plant's poles only serve to explain fast noise

    @cached_property
    def variance(self) -> float:
        """Of the innovations."""
        return float(self.errors @ self.errors) / len(self.errors) + LEAST_VARIANCE

    @property
    def efficiency(self) -> float:
        """The effective sample size over the real one, from the innovations' autocorrelation at lag 1."""
        likeness = float(
            np.clip(self.errors[1:] @ self.errors[:-1] / len(self.errors) / self.variance, 0, 0.98)
        )
        return (1 - likeness) / (1 + likeness)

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
        tries += np.log(count) * (2 * plant.integrating + (np.abs(plant.poles) < SLOW_POLE / count).sum())
        colour = -2 * np.log(max(plant.white_share, 0.05)) + (TILT in plant.terms) * np.log(count) / 2
        return float(2 * (self.parameters * np.log(np.log(count)) + tries + colour)) + 1e9 * (not self.lawful)

    def criterion(self, efficiency: float = 1.0) -> float:
        """Lower is better. `efficiency` scales the sample size."""
        return float(efficiency * len(self.errors) * np.log(self.variance) + self._charge)

    def beats(self, other: "Score") -> bool:
        """Whether this is the better explanation, allowing for errors that are not independent."""
        efficiency = max(self.efficiency, other.efficiency)
        return self.criterion(efficiency) < other.criterion(efficiency)


def _sections(places: Indices) -> list[list[float]]:
    q = 1 + places
    pairs = [[1.0, -2 * root.real, abs(root) ** 2] for root in q[q.imag > 0]]
    return pairs + [[1.0, -root.real, 0.0] for root in q[q.imag == 0]]


def _filtered(signals: Array, zeros: Indices, poles: Indices) -> Array:
    tops, bottoms = _sections(zeros), _sections(poles)
    count, unit = max(len(tops), len(bottoms), 1), [[1.0, 0.0, 0.0]]
    sections = np.hstack([(tops + unit * count)[:count], (bottoms + unit * count)[:count]])
    result: Array = signal.sosfilt(sections, signals)
    return result


def differences(values: Array, order: int, count: int) -> list[Array]:
    """δ^i q^−order of the signal, for i below `count`."""
    current, result = np.concatenate([np.zeros(order), values]), []
    for _ in range(count):
        result.append(current[: len(values)])
        current = current[1:] - current[:-1]
    return result


def regress(columns: Array, target: Array) -> tuple[Array, Array]:
    """Least squares on the rows of `columns`: the coefficients and the residual."""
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
        self.u, self.filled, self.white_noise = u, filled, white_noise
        self.known: Mask = np.isfinite(y)
        pieces = []
        for begin, end in _runs(np.isfinite(u.sum(axis=1))):
            measured = np.flatnonzero(self.known[begin + skip : end]) + begin + skip
            for run in np.split(measured, np.flatnonzero(np.diff(measured) > _LONGEST_FILLED_GAP) + 1):
                if len(run) >= 15:
                    parts = np.array_split(run, -(-len(run) // _PIECE))
                    pieces += [(begin, int(part[0]), int(part[-1]) + 1) for part in parts]
        # The liveliest first, by how much the output moves in all.
        pieces.sort(key=lambda piece: -float(np.var(filled[piece[1] : piece[2]])) * (piece[2] - piece[1]))
        lengths = np.cumsum([stop - start for _, start, stop in pieces])
        self.pieces = pieces[: min(int(np.searchsorted(lengths, _MOST_SAMPLES)) + 1, _MOST_PIECES)]
        self.size = sum(int(self.known[start:stop].sum()) for _, start, stop in self.pieces)

    def own_past_variance(self, lags: int = 16) -> float:
        """How well the output's own past predicts it."""
        pieces = [self.filled[start:stop] for _, start, stop in self.pieces]
        windows = np.vstack([sliding_window_view(np.pad(y, (lags, 0), "edge"), lags + 1) for y in pieces]).T
        return float(np.mean(regress(windows[:-1], windows[-1])[1] ** 2))

    def filter(self, piece: int, plant: Plant, whitener: Whitener) -> tuple[Array, Array]:
        """The whitened output, constant and active inputs; and the free responses, until they have died."""
        begin, start, stop = self.pieces[piece]
        signals = np.ones((2 + len(plant.active), stop - start))
        signals[0] = self.filled[start:stop]
        for row, j in zip(signals[2:], plant.active, strict=True):
            held = min(max(begin + plant.delays[j] - start, 0), len(row))
            row[:held] = self.u[begin, j]
            row[held:] = self.u[start + held - plant.delays[j] :, j][: len(row) - held]
        poles = whitener.poles
        decay = max(-np.log(np.abs(1 + poles).max() + 1e-9), 1e-9)
        impulse = np.zeros(int(min(stop - start, 30 / decay + 3 * len(poles))))
        impulse[0] = 1
        free = differences(_filtered(impulse, poles[:0], poles), len(poles) - 1, len(poles))
        return _filtered(signals, whitener.zeros, poles), np.array(free)

    @cached_property
    def _command_spectra(self) -> tuple[Array, Array]:
        _, start, stop = self.pieces[0]
        frequencies, densities = signal.welch(self.u[start:stop].T, 2 * np.pi, nperseg=min(32, stop - start))
        return frequencies, densities * np.pi

    def _lawful(self, plant: Plant, errors: Array) -> bool:
        """Resonances must die down, and the commands must drive a fast one harder than a disturbance does.

        Otherwise their free responses could trace any smooth log. Only a lone slow one may ring on.
        """
        poles = 1 + plant.poles
        fast = poles[(np.abs(np.angle(poles)) > FASTEST_RIPPLE) & (np.abs(poles) > 0.6)]
        ringing = poles[poles.imag != 0] if len(poles) > 2 else fast[:0]
        if np.abs([*fast, *ringing, 0]).max() > 1 - SLOW_POLE / self.size:
            return False
        if not len(fast):
            return True
        if INPUT not in plant.terms:
            return True
        frequencies, densities = self._command_spectra
        commanded = np.interp(np.abs(np.angle(fast)), frequencies, densities[list(plant.active)].max(axis=0))
        return bool(power(plant.terms[INPUT]) * plant.white_share * np.mean(errors**2) < commanded.min())

    def score(self, plant: Plant) -> Score:
        """The plant with the best B and offset for its A and its disturbances."""
        return self._solve(plant, plant.whitener, free_poles=False)

    def refit(self, plant: Plant, whitener: Whitener) -> Plant:
        """One Steiglitz-McBride step: A, B and the offset by least squares on the filtered signals."""
        return self._solve(plant, whitener, free_poles=True).plant

    def _solve(self, plant: Plant, whitener: Whitener, *, free_poles: bool) -> Score:
        n, blocks = plant.order, []
        for piece, (_, start, stop) in enumerate(self.pieces):
            signals, free = self.filter(piece, plant, whitener)
            outputs = np.array(differences(signals[0], n, n + 1))
            rows = [outputs[n], *-outputs[int(plant.integrating) : n]] if free_poles else [plant.a @ outputs]
            rows += [row for command in signals[2:] for row in differences(command, n, n)]
            block, known = np.array([*rows, signals[1]]), self.known[start:stop]
            if not known.all():
                block, free = block[:, known], free[:, known[: free.shape[1]]]
            basis = np.linalg.qr(free.T)[0]
            block[:, : len(basis)] -= (block[:, : len(basis)] @ basis) @ basis.T
            blocks.append(block)
        data = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        coefficients, errors = regress(data[1:], data[0])
        a, b, first = plant.a, np.zeros((len(plant.delays), n)), len(coefficients) - 1 - n * len(plant.active)
        if free_poles:
            a = np.concatenate([np.zeros(n - first), coefficients[:first], [1.0]])
        b[list(plant.active)] = coefficients[first:-1].reshape(-1, n)
        parameters = n * (1 + len(plant.active)) - plant.integrating + sum(map(len, plant.terms.values()))
        starts = (
            len(whitener.poles) * len(self.pieces) / 2
        )  # initial states, charged what they gain by chance
        fitted = replace(plant, a=a, b=b, offset=float(coefficients[-1]))
        return Score(
            fitted,
            errors,
            parameters + starts,
            free_poles or self.white_noise or self._lawful(fitted, errors),
        )


def _runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]])))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
