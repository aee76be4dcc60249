"""The bank's members: the ways in which the plant and the sensor may be unlike the log's.

To add one, add it to MEMBERS, after the first two and within `rules.MOST_MEMBERS`. The kernel is handed this
table, so it needs no change unless the member needs a new field or state. Those go into `design`,
kernel/model.h and both `prediction` files. Motion that the log already shows, such as a ripple, is in x.
docs/method.md, "The bank", lists them for users.
"""

from typing import NamedTuple


class Member(NamedTuple):
    """Variances are for one sample, in σ². A change is measured by its effect on the output."""

    exit_probability: float  # that this stops being true, in one sample
    entry_share: float  # of the probability that leaves any member, before this one has been needed
    change_variance: float = 0.0  # of gain, load, speed of response, delay and damping
    level_variance: float = 0.0  # of the output itself
    slope_variance: float = 0.0  # of a slope of the output that the model does not explain
    momentum: float = 0.5  # the share of that slope that lasts to the next sample
    return_rate: float = 0.0  # of speed, delay and damping to the log's, so that no wrong guess is kept
    misfit: float = 0.0  # the same as `level_variance`, in units of the square of the model's own move
    disturbance: float = 1.0  # the share of the log's disturbances that acts
    trust: float = 1.0  # 1 if the output moves as the model does, and 0 if the model is ignored
    noise_factor: float = 1.0  # the sensor's variance over what it has been of late


# Only `settled` leads to `calm`. Otherwise every unlikely jump would leave a little of its variance there.
CALM, SETTLED = 0, 1

MEMBERS = {
    "calm": Member(2e-4, 0.0),
    "settled": Member(1e-2, 1e-1),
    "creeping": Member(3e-3, 2e-2, change_variance=1e-4, disturbance=0.1),
    "jumping": Member(1e-1, 3e-3, change_variance=3.0, return_rate=0.03),
    "misfitting": Member(3e-2, 1e-3, misfit=0.3, disturbance=0.1),
    "pushed": Member(
        1e-1, 3e-4, change_variance=0.1, return_rate=0.03, level_variance=30.0, slope_variance=1.0, misfit=1.0
    ),
    "resting": Member(1e-2, 3e-4, level_variance=1e-4, disturbance=0.0, trust=0.0),
    "gliding": Member(1e-2, 3e-4, slope_variance=1e-4, momentum=0.99, disturbance=0.0, trust=0.0),
    "swerving": Member(3e-2, 3e-4, slope_variance=3e-2, momentum=0.99, disturbance=0.0, trust=0.0),
    "noisy": Member(1e-2, 3e-4, noise_factor=9.0),
    "swamped": Member(1e-2, 1e-6, noise_factor=100.0),
}
