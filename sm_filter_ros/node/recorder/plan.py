"""The plan that the user agrees to. It promises only what will be measured."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from sm_filter_ros.node.recorder.gauges import is_active
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.orders import Orders
from sm_filter_ros.node.recorder.rig import Actuator, Feedback
from sm_filter_ros.node.recorder.robot import Robot
from sm_filter_ros.node.recorder.topics import CommandTopic


def plan_of(robot: Robot, orders: Orders, share: float, target: Path) -> str:
    lines = [f"This will MOVE the robot for {robot.duration:g} s, and record it in {target}."]
    for topic in robot.commands:
        lines += _topic(topic, robot, orders)
    lines += [f"  {each.name} comes at {1 / each.period:.3g} Hz" for each in robot.feedback if each.requested]
    for signal, low, high in orders.limits:
        lines.append(f"  it stops if {signal.source} is not within {low:g} to {high:g}")
    lines.append(f"It starts at {share:.0%} of the range, one input at a time. Ctrl-C stops it.")
    lines.append(
        "Only the robot's own watchdog covers a kill or a lost link. Keep its emergency stop at hand."
    )
    return "\n".join(lines)


def _topic(topic: CommandTopic, robot: Robot, orders: Orders) -> Iterator[str]:
    yield f"  {topic.name} ({topic.type}), obeyed by {', '.join(sorted(map(str, topic.robots)))}"
    for j in topic.indices:
        actuator = robot.actuators[j]
        own = actuator.range
        what = f"steps from {own.low:g} to {own.high:g}" if own.moves else f"stays at {own.low:g}"
        yield f"    {orders.inputs[j].signal.field} {what}, and is left at {own.rest:g}"
        yield from (f"      {remark}" for remark in _remarks(actuator, robot.feedback))
    for attribute, length in topic.message.lengths.items():
        yield f"    {attribute} is sent with exactly {length} entries"
    if topic.message.is_stamped:
        yield f"    it is stamped by {robot.stamps.description}"
    if rivals := topic.rivals():
        yield f"    it stops if {' or '.join(rivals)} sends here too"


def _remarks(actuator: Actuator, sensors: Sequence[Feedback]) -> Iterator[str]:
    own = actuator.range
    if own.kind is Kind.POSITION:
        ending = ", and ends with a ramp" if own.moves else ""
        yield f"as a position, it starts from {actuator.first:.4g}{ending}"
    if own.kind is Kind.UNKNOWN:
        yield f"its kind is NOT KNOWN: if it is a position, it has to stand at {actuator.first:g}"
    if own.kind is Kind.ACCELERATION and own.moves:
        yield "as an acceleration, it ends with braking"
    if own.moves and not own.balanced and own.kind is not Kind.POSITION:
        yield f"NOT BALANCED: it averages {own.centre:g}, so a base or wheel keeps going"
    if actuator.gauge and actuator.promised:
        room = f"{actuator.room:.3g} {actuator.gauge.unit}".strip()
        yield f"it stays within {room} of its start, as measured by {sensors[actuator.gauge.sensor].name}"
    elif is_active(actuator):
        yield "NO DISTANCE IS PROMISED" + (", since no sensor measures one" if actuator.gauge is None else "")
