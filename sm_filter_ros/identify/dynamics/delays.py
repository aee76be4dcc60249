"""Finding each input's delay, by trying all of them at once."""

from dataclasses import replace

import numpy as np
from scipy import fft

from sm_filter_ros.identify.dynamics.plant import Plant, Whitener
from sm_filter_ros.identify.dynamics.record import (
    CONSTANT,
    FIRST_INPUT,
    LEAST_VARIANCE,
    OUTPUT,
    Record,
    differences,
)
from sm_filter_ros.model import limits

_PIECE_PER_DELAY = 5  # a delay may be up to a fifth of the piece
_DELAY_CHARGE = 4  # times log(1 + delay), against −2 log likelihood: a long one is the best of many tries


def scan_delays(record: Record, plant: Plant, whitener: Whitener) -> Plant:
    """Give each input in turn the delay that leaves the least equation error on the liveliest piece."""
    for j in plant.active:
        delays = list(plant.delays)
        delays[j] = 0
        delays[j] = _best_delay(record, replace(plant, delays=tuple(delays)), whitener, j)
        plant = replace(plant, delays=tuple(delays))
    return plant


def _best_delay(record: Record, plant: Plant, whitener: Whitener, j: int) -> int:
    """The least-squares fit of A and all B, for every delay of input j.

    All other regressors are projected out once. Those of input j only shift with the delay, so their
    products with the rest are cross-correlations, which one FFT gives for all delays.
    """
    n, place = plant.order, FIRST_INPUT + plant.active.index(j)
    signals, free = record.filter(0, plant, whitener)
    count = signals.shape[1]
    longest = min(count // _PIECE_PER_DELAY, limits.MAX_DELAY)
    outputs = differences(signals[OUTPUT], n, n + 1)
    others = [*outputs[:n], signals[CONSTANT], *np.pad(free, ((0, 0), (0, count - free.shape[1])))]
    for i in range(FIRST_INPUT, len(signals)):
        if i != place:
            others += differences(signals[i], n, n)
    basis = np.linalg.qr(np.array(others).T)[0].T
    rest = outputs[n] - (basis @ outputs[n]) @ basis

    # Less its first value, the command is zero before the piece, so a delay is a plain shift.
    first = record.u[record.pieces[0][1], j]
    moved = np.array(differences(signals[place] - first * signals[CONSTANT], n, n))
    moved /= np.linalg.norm(moved, axis=1)[:, None] + 1e-150
    size = fft.next_fast_len(count + longest, real=True)
    spectra = fft.rfft(np.vstack([rest, basis]), size)
    cross = np.array(
        [fft.irfft(spectra * row.conj(), size)[:, : longest + 1] for row in fft.rfft(moved, size)]
    )
    cross = cross.transpose(2, 0, 1)  # [delay, regressor of the input, the rest and then the basis]
    lost = np.column_stack([np.zeros(n), moved[:, ::-1][:, :longest]]).T  # shifted out of the piece
    gram = moved @ moved.T - np.cumsum(lost[:, :, None] * lost[:, None, :], axis=0)
    gram += 1e-12 * np.eye(n) - cross[:, :, 1:] @ cross[:, :, 1:].transpose(0, 2, 1)
    gains = (np.linalg.solve(gram, cross[:, :, :1]) * cross[:, :, :1]).sum(axis=(1, 2))
    variances = np.abs(rest @ rest - gains) / count + LEAST_VARIANCE
    return int(np.argmin(count * np.log(variances) + _DELAY_CHARGE * np.log1p(np.arange(longest + 1))))
