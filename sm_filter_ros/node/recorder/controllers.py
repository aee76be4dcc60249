"""Confirming the length of an array and the kind of each command, from what the robot and the user say.

The forward controllers of ros2_control have the parameters `joints` and `interface_name`, or `joint` and
`interface_names`. They fail on an array of any other length.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rcl_interfaces.srv import GetParameters

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.graph import NodeName
from sm_filter_ros.node.recorder.kinds import Kind, Meaning, kind_of_interface
from sm_filter_ros.node.recorder.messages import CommandMessage
from sm_filter_ros.node.recorder.orders import InputOrder
from sm_filter_ros.node.recorder.taps import Taps

Wait = Callable[[Callable[[], bool], float], bool]
"""Waits so many seconds at most for a condition, and says whether it was met."""

_PARAMETERS = ("joints", "interface_name", "joint", "interface_names")
_ATTEMPTS, _ATTEMPT = 10, 0.5  # and the seconds of each


def ask_for_entries(
    taps: Taps, nodes: Collection[NodeName], wait: Wait, discovery: float
) -> dict[NodeName, list[Meaning] | None]:
    """Each node's entries: empty if it answers and names none, and None if it does not answer."""
    clients = {node: taps.node.create_client(GetParameters, f"{node}/get_parameters") for node in nodes}
    wait(lambda: all(client.service_is_ready() for client in clients.values()), discovery)
    return {node: _entries(taps, client, wait) for node, client in clients.items()}


def _entries(taps: Taps, client: Any, wait: Wait) -> list[Meaning] | None:
    if not client.service_is_ready():
        return None
    values = {}
    for name in _PARAMETERS:  # one at a time, since a node answers none if it lacks one of those asked for
        if (value := _strings(taps, client, name, wait)) is None:
            return None
        values[name] = value
    joints, interfaces = values["joints"], values["interface_names"]
    if values["joint"] and interfaces:
        return [Meaning(kind_of_interface(each), joint=values["joint"][0]) for each in interfaces]
    interfaces = values["interface_name"] or interfaces or [""]
    if len(interfaces) > 1:  # no forward controller, and the order of its entries is its own
        return []
    return [Meaning(kind_of_interface(interfaces[0]), joint=joint) for joint in joints]


def _strings(taps: Taps, client: Any, name: str, wait: Wait) -> list[str] | None:
    """A parameter's one or several strings, or None without a reply."""
    replies: list[Any] = []

    def answered() -> bool:
        taps.spin()
        return any(reply.done() for reply in replies)

    for _ in range(_ATTEMPTS):  # a reply is lost if the server has not yet discovered the client
        replies.append(client.call_async(GetParameters.Request(names=[name])))
        if wait(answered, _ATTEMPT):
            values = next(reply for reply in replies if reply.done()).result().values
            return [text for each in values for text in (each.string_value, *each.string_array_value) if text]
    return None


def confirmed_entries(
    message: CommandMessage,
    told: Mapping[NodeName, list[Meaning] | None],
    sensed: int,
    vouched: Sequence[int],
) -> list[Meaning]:
    """What a controller says the entries are, if any does. Raises SmFilterError on a length in doubt.

    `told` is from `ask_for_entries`, `sensed` the length of the sensors' longest array, and `vouched` has
    the lengths that the user gave.
    """
    layouts = [entries for entries in told.values() if entries]
    if any(entries != layouts[0] for entries in layouts):
        raise SmFilterError(
            f"The controllers on {message.signals[0].topic} differ in their joints. Stop the wrong one."
        )
    for attribute, length in message.lengths.items():
        if layouts and len(layouts[0]) != length:
            raise message.incomplete(f"{attribute} has {length} entries, for {_listed(layouts[0])}")
        if vouched and length not in vouched:
            raise message.incomplete(f"{attribute} has {length} entries, which is not its --length")
        if not vouched:
            _check_unvouched(message, attribute, told, None if layouts else sensed)
    return layouts[0] if layouts else []


def confirmed_meaning(order: InputOrder, message: CommandMessage, entries: Sequence[Meaning]) -> Meaning:
    """The controller's word counts before the message's type and name, and the user's before both."""
    meaning, index = message.meaning(order.signal), order.signal.steps[-1][1]
    if entries and isinstance(index, int):
        told = entries[index]
        meaning = replace(told, kind=meaning.kind) if told.kind is Kind.UNKNOWN else told
        is_surely_a_position = told.kind is Kind.POSITION
    else:
        is_surely_a_position = meaning.kind is Kind.POSITION and meaning.joint is not None
    if is_surely_a_position and order.kind not in (None, Kind.POSITION):
        raise SmFilterError(
            f"{order.signal.source} is the position of the joint {meaning.joint}, and would jump as any "
            "other kind. Change --kind."
        )
    return replace(meaning, kind=order.kind or meaning.kind)


def _check_unvouched(
    message: CommandMessage,
    attribute: str,
    told: Mapping[NodeName, list[Meaning] | None],
    sensed: int | None,
) -> None:
    """`sensed` is None where a controller has given the length. Another driver has one entry a joint."""
    length = message.lengths[attribute]
    if silent := sorted(str(node) for node, entries in told.items() if entries is None):
        cause = f"{silent[0]} does not answer when asked for its joints"
    elif sensed is not None and sensed != length:
        hint = f"a sensor reports {sensed}" if sensed else "no sensor has an array"
        cause = f"its subscriber names no joints, and {hint}"
    else:
        return
    raise SmFilterError(
        f"The length of {attribute} on {message.signals[0].topic} cannot be confirmed: {cause}. Give every "
        f"entry as -u or, if it does take {length}, give --length {length}."
    )


def _listed(entries: Sequence[Meaning]) -> str:
    joints = [str(each.joint) for each in entries]
    if len(set(joints)) < len(joints):
        return f"{len(joints)} interfaces of the joint {joints[0]}"
    return f"the joints {', '.join(joints)}"
