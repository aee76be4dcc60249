"""Reducing thousands of slabs |a·x − b| ≤ 1 to the few that shape their intersection."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core.backend import support

_TOUCH = 1e-9
_THINNEST = 1e-5  # half-width below which a slab is not narrowed, to keep the rows' sizes comparable
_CLEARANCE = 0.01  # of its width, between the polytope and a slab's far side, which keeps vertices simple


@dataclass(frozen=True)
class Slabs:
    """lows ≤ directions @ x ≤ highs, for the log's rows number `indices`."""

    indices: Indices
    directions: Array
    lows: Array
    highs: Array

    def unit(self) -> tuple[Array, Array]:
        """The same set as |rows @ x − centres| ≤ 1."""
        half = (self.highs - self.lows) / 2
        return self.directions / half[:, None], (self.highs + self.lows) / 2 / half


def spanning_rows(rows: Array) -> Indices:
    """As many rows as there are columns, far from dependent."""
    order: Indices = scipy.linalg.qr(rows.T, mode="r", pivoting=True, check_finite=False)[1]
    return order[: rows.shape[1]]


def reduce_to_facets(rows: Array, centres: Array, most: int) -> Slabs:
    """The slabs that touch the polytope, which must hold the origin and be bounded.

    Sides are tried nearest first, in growing batches, against the polytope of those kept so far. A side
    is dropped on a dual bound alone, usually after a few pivots or none. Above `most` slabs the farthest
    are left out, which can only enlarge the set.
    """
    count, n = rows.shape
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.concatenate([1 + centres, 1 - centres]) / np.tile(np.linalg.norm(rows, axis=1), 2)
    sides = np.argsort(distances, kind="stable")
    spanning = spanning_rows(rows)
    done = 6 * n
    kept = _narrow(_add(None, np.concatenate([spanning, sides[:done] % count]), rows, centres), centres)
    pending = 0
    while done < len(sides) and len(kept.indices) < most:
        batch = sides[done : done + min(max(done, 64), 8192)]
        done += len(batch)
        index, sign = batch % count, np.where(batch < count, 1.0, -1.0)
        limits = sign * centres[index] + 1 + _TOUCH
        cutting = support(*kept.unit(), sign[:, None] * rows[index], limits) > limits
        room = most - len(kept.indices)
        kept = _add(kept, index[cutting][:room], rows, centres)
        pending += int(cutting.sum())
        if pending > len(kept.indices) / 3:
            kept, pending = _narrow(kept, centres), 0
    return _narrow(kept, centres) if pending else kept


def _add(kept: Slabs | None, indices: Indices, rows: Array, centres: Array) -> Slabs:
    if kept is None:
        kept = Slabs(indices[:0], rows[:0], centres[:0], centres[:0])
    every = np.concatenate([kept.indices, indices])
    seen: dict[bytes, int] = {}  # quantised logs repeat rows exactly
    for place, i in enumerate(every):
        seen.setdefault(rows[i].tobytes() + centres[i].tobytes(), place)
    places = np.fromiter(seen.values(), int)
    lows = np.concatenate([kept.lows, centres[indices] - 1])
    highs = np.concatenate([kept.highs, centres[indices] + 1])
    return Slabs(every[places], rows[every[places]], lows[places], highs[places])


def _narrow(kept: Slabs, centres: Array) -> Slabs:
    """Drop the slabs that do not touch, and move each other one's far side up to the polytope.

    The set stays the same, but now every basis encloses it closely, so the dual simplex starts near its
    answer and needs far fewer pivots.
    """
    rows, offsets = kept.unit()
    sign = np.where(centres[kept.indices] > 0, -1.0, 1.0)  # towards the side that is nearer the origin
    near_limit, far_limit = 1 + sign * centres[kept.indices], 1 - sign * centres[kept.indices]
    outward = sign[:, None] * kept.directions
    near = support(rows, offsets, outward, near_limit - _TOUCH)
    touching = near > near_limit - _TOUCH
    far = support(rows, offsets, -outward, np.where(touching, -np.inf, far_limit - _TOUCH))
    touching |= far > far_limit - _TOUCH
    pad = np.maximum(_CLEARANCE * (near + far), _THINNEST)
    near, far = np.minimum(near + pad, near_limit), np.minimum(far + pad, far_limit)
    lows, highs = np.where(sign > 0, -far, -near), np.where(sign > 0, near, far)
    if np.linalg.matrix_rank(kept.directions[touching]) < rows.shape[1]:
        touching[:] = True  # rounding has hidden a facet
    return Slabs(kept.indices[touching], kept.directions[touching], lows[touching], highs[touching])
