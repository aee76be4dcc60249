"""Well-conditioned coordinates for the directions that a log excites."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array

_RANK_TOLERANCE = 1e-10
_GUARD_TOLERANCE = 1e-8


@dataclass(frozen=True)
class RowSpace:
    """`white` = regressors @ `axes` has uncorrelated columns of unit size.

    |`guards` @ regressor| ≤ 1 says that a regressor has no part in the directions that were left out.
    """

    axes: Array
    white: Array
    guards: Array

    @staticmethod
    def of(regressors: Array) -> "RowSpace":
        """Columns are scaled first, so that their units do not decide the rank."""
        scales = np.abs(regressors).max(axis=0)
        scales[scales == 0] = 1
        _, sizes, directions = np.linalg.svd(np.linalg.qr(regressors / scales, mode="r"))
        rank = int((sizes > _RANK_TOLERANCE * sizes[0]).sum())
        directions = directions / scales
        axes = directions[:rank].T * (np.sqrt(len(regressors)) / sizes[:rank])
        seen = np.abs(regressors @ directions[rank:].T).max(axis=0)
        return RowSpace(
            axes, regressors @ axes, directions[rank:] / np.maximum(10 * seen, _GUARD_TOLERANCE)[:, None]
        )

    def least_squares(self, targets: Array) -> Array:
        """The coefficients of the white columns that fit the targets best."""
        return np.asarray(np.linalg.solve(self.white.T @ self.white, self.white.T @ targets), np.float64)
