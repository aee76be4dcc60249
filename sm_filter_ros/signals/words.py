"""What the node, `run` and the report say alike of statuses, sensors and stamps."""

from collections.abc import Sequence

from sm_filter_ros.core.fusion import DISAGREES, STUCK
from sm_filter_ros.core.status import MEANING, Status
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import firsts
from sm_filter_ros.signals.sampler import Sampler

MAY_BE_SLOW = "If the sensor is not that slow, their clocks differ"
_MEANING_WITHOUT_COMMANDS = MEANING | {
    Status.MISMATCH: "the sensor does not behave as it did in the log",
    Status.OUTSIDE_LOG: "the output has left what the fitted log covered",
}


def fault_words(part: Model, column: int, sensors: Sequence[Signal]) -> dict[int, str]:
    """What to say of a sensor for each bit of `fusion.faults_of`."""
    source, first = sensors[column].source, firsts(part, sensors)[part.sensors[column]].source
    return {STUCK: f"{source} is stuck", DISAGREES: f"{source} disagrees with {first}"}


def meaning(status: Status, channel: Channel) -> str:
    """What a status says of this output."""
    return (MEANING if channel.commands else _MEANING_WITHOUT_COMMANDS)[status]


def mismatch_advice(channel: Channel, *, adapt: bool, setting: str = "--no-adapt") -> str:
    """What status 4 asks of the user."""
    advice = "Check whether the sensor is stuck or unplugged."
    if channel.commands:
        advice = (
            "Check whether the sensor is stuck, unplugged, reversed or rescaled, or the motors are off while "
            "commands go on."
        )
    return advice if adapt else f"{advice} With {setting}, a plant that has changed gives status 4 too."


def stamp_warnings(sampler: Sampler, inputs: Sequence[Signal], output: Signal) -> list[str]:
    """A line for each topic whose stamps were asked for, but are not in use or are in doubt."""
    faults = {output.topic or output.field: sampler.timeline.trust.fault}
    doubts = {}
    for signal, command in zip(inputs, sampler.commands, strict=True):
        if command.skew.lead:
            doubts[signal.topic or signal.field] = command.skew.lead
        if command.trust.fault:
            faults[signal.topic or signal.field] = command.trust.fault
    return [f"{topic} {fault}: using its receive time" for topic, fault in faults.items() if fault] + [
        f"{topic} is stamped about {lead:.1g} s ahead of the measurements that arrive with it. "
        f"{MAY_BE_SLOW}: synchronise them, or use the time source receive"
        for topic, lead in doubts.items()
    ]
