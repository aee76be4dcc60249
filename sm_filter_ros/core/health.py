"""The states of a sensor's health, and the reasons for a transition. `make headers` gives C them."""

from enum import IntEnum


class Health(IntEnum):
    """docs/method.md, "A sensor's health", has the transitions."""

    UNWATCHED = 0  # no command acts, or the model is too poor to judge the sensor by
    WAITING = 1  # the model has not had the commands for long enough
    TRUSTED = 2
    SUSPECT = 3  # the bounds also hold the model's value
    RESTARTING = 4  # a counter is back at zero, so it was either reset or unplugged
    BROKEN = 5  # status 4


class Reason(IntEnum):
    """For the latest transition."""

    STARTED = 0
    COMMANDS_UNKNOWN = 1
    MODEL_SETTLED = 2
    REPEATS_ITSELF = 3
    WRONG_SCALE = 4
    AGREES_AGAIN = 5
    BACK_AT_ZERO = 6
    COUNTS_ON = 7
    WRONG_GAIN = 8
    FOLLOWS_COMMANDS = 9


WORDS = {
    Reason.STARTED: "the filter has started",
    Reason.COMMANDS_UNKNOWN: "a command is unknown",
    Reason.MODEL_SETTLED: "the commands have been known for long enough",
    Reason.REPEATS_ITSELF: "it repeats one value",
    Reason.WRONG_SCALE: "it reads far more or far less than the commands should give",
    Reason.AGREES_AGAIN: "it agrees with the model again",
    Reason.BACK_AT_ZERO: "it has jumped to zero",
    Reason.COUNTS_ON: "it counts on from zero",
    Reason.WRONG_GAIN: "it answers the commands far too weakly or too strongly",
    Reason.FOLLOWS_COMMANDS: "it has followed a change of command",
}
