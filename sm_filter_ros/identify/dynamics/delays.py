"""Finding each input's delay, by trying all of them at once."""

from dataclasses import replace

import numpy as np
from scipy import fft

from sm_filter_ros.identify.dynamics.plant import Plant, Whitener
from sm_filter_ros.identify.dynamics.record import LEAST_VARIANCE, Record, differences
from sm_filter_ros.model import limits


def scan_delays(record: Record, plant: Plant, whitener: Whitener) -> Plant:
    """Give each input in turn the delay that leaves the least equation error on the liveliest piece."""
    for j in plant.active:
        delays = list(plant.delays)
        delays[j] = 0
        delays[j] = _best_delay(record, replace(plant, delays=tuple(delays)), whitener, j)
        plant = replace(plant, delays=tuple(delays))
    return plant


def _best_delay(record: Record, plant: Plant, whitener: Whitener, j: int) -> int:
    n, place = plant.order, 2 + plant.active.index(j)
    signals, free = record.filter(0, plant, whitener)
    count = signals.shape[1]
    longest = min(count // 5, limits.MAX_DELAY)
    outputs = differences(signals[0], n, n + 1)
    others = [*outputs[:n], signals[1], *np.pad(free, ((0, 0), (0, count - free.shape[1])))]
    others += [row for i in range(2, len(signals)) if i != place for row in differences(signals[i], n, n)]
    basis = np.linalg.qr(np.array(others).T)[0].T
    rest = outputs[n] - (basis @ outputs[n]) @ basis

    # Less its first value, the command is zero before the piece, so a delay is a plain shift.
    first = record.u[record.pieces[0][1], j]
    moved = np.array(differences(signals[place] - first * signals[1], n, n))
    moved /= np.linalg.norm(moved, axis=1)[:, None] + 1e-150
    size = fft.next_fast_len(count + longest, real=True)
    spectra = fft.rfft(np.vstack([rest, basis]), size)
    cross = np.array(
        [fft.irfft(spectra * row.conj(), size)[:, : longest + 1] for row in fft.rfft(moved, size)]
    )
    cross = cross.transpose(2, 0, 1)
    lost = np.column_stack([np.zeros(n), moved[:, ::-1][:, :longest]]).T
    gram = moved @ moved.T - np.cumsum(lost[:, :, None] * lost[:, None, :], axis=0)
    gram += 1e-12 * np.eye(n) - cross[:, :, 1:] @ cross[:, :, 1:].transpose(0, 2, 1)
    gains = (np.linalg.solve(gram, cross[:, :, :1]) * cross[:, :, :1]).sum(axis=(1, 2))
    variances = np.abs(rest @ rest - gains) / count + LEAST_VARIANCE
    return int(np.argmin(count * np.log(variances) + 4 * np.log1p(np.arange(longest + 1))))
