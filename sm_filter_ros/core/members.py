"""The bank's members: the ways in which the plant and the sensor may be unlike the log's."""

from typing import NamedTuple


class Member(NamedTuple):
    """Variances a sample, in units of the noise's; a change is measured by what it does to the output."""

    leave: float  # the chance a sample that this stops being true
    entry: float  # its share of those who leave any member, before it has been needed
    wander: float = 0.0  # of gain, load, speed of response, delay and damping
    level: float = 0.0  # of the output itself
    slope: float = 0.0  # of a slope of the output that the model does not explain
    momentum: float = 0.5  # the share of that slope that lasts to the next sample
    homing: float = 0.0  # the rate at which speed, delay and damping return, so that no wrong guess is kept
    misfit: float = 0.0  # the same as `level`, in units of the square of the model's own move
    disturbance: float = 1.0  # the share of the log's disturbances that acts
    trust: float = 1.0  # 1 if the output moves as the model does, and 0 if the model is ignored
    noise: float = 1.0  # the sensor's variance over what it has been of late


# Only `settled` leads to `calm`. Otherwise every unlikely jump would leave a little of its variance there.
MEMBERS = {
    "calm": Member(2e-4, 0.0),
    "settled": Member(1e-2, 1e-1),
    "creeping": Member(3e-3, 2e-2, wander=1e-4, disturbance=0.1),
    "jumping": Member(1e-1, 3e-3, wander=3.0, homing=0.03),
    "misfitting": Member(3e-2, 1e-3, misfit=0.3, disturbance=0.1),
    "pushed": Member(1e-1, 3e-4, wander=0.1, homing=0.03, level=30.0, slope=1.0, misfit=1.0),
    "resting": Member(1e-2, 3e-4, level=1e-4, disturbance=0.0, trust=0.0),
    "gliding": Member(1e-2, 3e-4, slope=1e-4, momentum=0.99, disturbance=0.0, trust=0.0),
    "swerving": Member(3e-2, 3e-4, slope=3e-2, momentum=0.99, disturbance=0.0, trust=0.0),
    "noisy": Member(1e-2, 3e-4, noise=9.0),
    "swamped": Member(1e-2, 1e-6, noise=100.0),
}
