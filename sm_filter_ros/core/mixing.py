"""Probability passes from member to member, and belief with it, as in kernel/mixing.c.

What leaves the members goes into one pool, which is shared out by their usage. So a step costs a blend for
each member, and not one for each pair.
"""

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.members import CALM, SETTLED
from sm_filter_ros.core.precision import TINY


def mix(bank: Bank, elapsed: float) -> None:
    """Over `elapsed` periods. The calm member draws on the settled one alone, and the others on the pool."""
    members = bank.design.members
    exits = bank.probabilities * members.exit_probability
    shares = exits / exits.sum()
    pool_mean = shares @ bank.means
    spreads = bank.means - pool_mean
    pool_covariance = np.einsum("m,mij->ij", shares, bank.covariances) + (spreads.T * shares) @ spreads

    demands = bank.usage + members.entry_share
    leaving = elapsed * exits
    arriving = leaving.sum() * demands / demands.sum()
    arriving[CALM] = elapsed * rules.SETTLING * bank.probabilities[SETTLED]
    leaving[SETTLED] += arriving[CALM]
    bank.probabilities = bank.probabilities - leaving + arriving

    source_means = np.tile(pool_mean, (members.count, 1))
    source_covariances = np.tile(pool_covariance, (members.count, 1, 1))
    source_means[CALM], source_covariances[CALM] = bank.means[SETTLED], bank.covariances[SETTLED]
    apart = bank.means - source_means
    new = (arriving / (bank.probabilities + TINY))[:, None, None]
    bank.covariances += new * (source_covariances - bank.covariances)
    bank.covariances += new * (1 - new) * apart[:, :, None] * apart[:, None]
    bank.means -= new[:, 0] * apart
