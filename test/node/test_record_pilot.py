"""The recorder's pilot against many kinds of robot and fault, on simulated time."""

import cmath
import math
from collections import deque
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from sm_filter_ros import fit
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.gauges import with_rooms
from sm_filter_ros.node.recorder.kinds import Kind, Meaning
from sm_filter_ros.node.recorder.pilot import Pilot
from sm_filter_ros.node.recorder.rig import Actuator, Feedback
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.node.recorder.standing import Vouched, with_starts

PERIOD = 0.02
ROOM = 0.675  # m, as promised for ±0.3 m/s


def actuator(kind, low=-0.3, high=0.3, rest=0.0, **part):
    own = Range(low=low, high=high, rest=rest, kind=kind)
    return Actuator(name="u", meaning=Meaning(kind, **part), range=own)


def sensor(kind, reading=0.0, **part):
    return Feedback(name="y", meaning=Meaning(kind, **part), period=PERIOD, reading=reading)


DRIVE, SPEED = actuator(Kind.VELOCITY, axis="linear.x"), sensor(Kind.VELOCITY, axis="linear.x")
TURN, YAW_RATE = actuator(Kind.VELOCITY, -1, 1, axis="angular.z"), sensor(Kind.VELOCITY, axis="angular.z")
ACCELERATE = actuator(Kind.ACCELERATION, axis="linear.x")
JOINT, ANGLE = actuator(Kind.POSITION, -0.5, 1.5, joint="j"), sensor(Kind.POSITION, 1.2, joint="j")


@dataclass
class Body:
    """Its speed follows the first command, and its yaw rate the second. A joint's position is its `speed`."""

    lag: float = 0.15
    delay: float = 0.02
    forward: float = 1.0
    reverse: float = 1.0
    dead_band: float = 0.0
    top_speed: float = math.inf
    acceleration: float = math.inf
    backup: float = math.inf
    push: float = 0.0
    free: bool = False
    speed: float = 0.0
    yaw_rate: float = 0.0
    heading: float = 0.0
    place: complex = 0j
    front: float = 0.0
    pending: deque = field(default_factory=deque)

    def move(self, commands):
        self.pending.append(commands)
        if len(self.pending) > round(self.delay / PERIOD):
            self._obey(*self.pending.popleft())
        self.heading += self.yaw_rate * PERIOD
        self.place += self.speed * PERIOD * cmath.exp(1j * self.heading)
        self.front = max(self.front, self.place.real)

    def _obey(self, command, turn=0.0):
        wanted = command * (self.forward if command > 0 else self.reverse) * (abs(command) > self.dead_band)
        if command < 0 and self.place.real < self.front - self.backup:
            wanted = 0.0
        wanted = min(max(wanted, -self.top_speed), self.top_speed) + self.push
        change = wanted * PERIOD if self.free else (wanted - self.speed) * -math.expm1(-PERIOD / self.lag)
        self.speed += min(max(change, -self.acceleration * PERIOD), self.acceleration * PERIOD)
        self.yaw_rate += (turn - self.yaw_rate) * 0.1


def speeds(body, time):
    return body.speed, body.yaw_rate


class Run:
    """A whole run, with the way to rest and 5 s after it. `fault` is the message that stopped it, if any."""

    def __init__(self, body, actuators=(DRIVE,), sensors=(SPEED,), *, read=speeds, **options):
        options = {"duration": 60, "noise": 0.01, "seed": 0, "rooms": [], "share": 0.25, **options}
        self.body, self._read, self._options = body, read, options
        self._random = np.random.default_rng(options["seed"])
        self.actuators = with_rooms(actuators, sensors, options["rooms"], options["duration"])
        self.pilot = Pilot(
            self.actuators, sensors, options["duration"], share=options["share"], seed=options["seed"]
        )
        self.fault, self.far, self._u, self._y = "", 0.0, [], []
        try:
            while self.time < options.get("interrupt", math.inf) and self._step(self.pilot.command):
                pass
        except SmFilterError as error:
            self.fault = str(error)
        self.ended, count = self.time, len(self._u)
        while self._step(self.pilot.stopping_command):
            pass
        for _ in range(round(5 / PERIOD)):
            self._step(lambda _: np.array([each.range.rest for each in self.actuators]))
        self.u, self.y, self.stopping = np.array(self._u[:count]), np.array(self._y[:count]), self._u[count:]

    @property
    def time(self):
        return len(self._u) * PERIOD

    def _step(self, command):
        readings = self._read(self.body, self.time)[: len(self.pilot.sensors)]
        readings = readings + self._random.normal(0, self._options["noise"], len(readings))
        readings = self._options.get("spoil", lambda values, _: values)(readings, self.time)
        for index, value in enumerate(readings):
            if len(self._u) % round(self.pilot.sensors[index].period / PERIOD) == 0:
                self.pilot.observe(index, self.time, float(value))
        if (values := command(self.time)) is None:
            return False
        self._u.append(values.copy())
        self._y.append(readings)
        self.body.move(values.tolist())
        self.far = max(self.far, abs(self.body.place))
        return True


def frozen_from(start):
    """For `spoil`: the last readings are repeated exactly."""
    kept = []

    def spoil(values, time):
        if time < start:
            kept[:] = [values]
        return kept[0]

    return spoil


def stuck_from(start, value):
    """For `read`: the sensor keeps its noise."""
    return lambda body, time: speeds(body, time) if time < start else (value, 0.0)


def standing(*actuators, sensors=(ANGLE,), joints=None, kind=False, rest=False):
    vouched = [Vouched(kind=kind, rest=rest)] * len(actuators)
    return with_starts(actuators, vouched, sensors, {"j": 1.2} if joints is None else joints)


TURNING = {"actuators": (DRIVE, TURN), "sensors": (SPEED, YAW_RATE)}


@pytest.mark.parametrize(
    ("body", "options"),
    [
        ({"reverse": 0.2}, {}),
        ({"reverse": 0.5}, TURNING),
        ({"forward": 2, "reverse": 2}, {}),
        ({"delay": 0.4}, {}),
        ({"lag": 1}, {}),
        ({"acceleration": 0.15}, {}),
        ({"acceleration": 0.5}, {"sensors": [replace(SPEED, period=0.1)], "noise": 0.005}),
        ({"top_speed": 0.1}, {}),
        ({"dead_band": 0.1}, {"share": 0.5}),
        ({}, {"noise": 0.1}),
        ({}, {"noise": 0, "spoil": lambda values, _: np.round(values, 2)}),
        ({}, {"spoil": lambda values, time: values - 143 * (round(time / PERIOD) == 600)}),
    ],
)
def test_a_sound_base_is_driven_to_the_end_within_its_room(body, options):
    run = Run(Body(**body), duration=30, **options)
    assert (run.fault, run.actuators[0].room) == ("", pytest.approx(ROOM))
    assert run.far < ROOM
    assert (run.u[:, 0].min(), run.u[:, 0].max()) == (-0.3, 0.3)


def test_a_weak_reverse_gives_a_good_log():
    run = Run(Body(reverse=0.5))
    assert (run.fault, run.far < ROOM) == ("", True)
    assert fit(run.u, run.y, period=PERIOD, jobs=1).channels[0].findings.verdict == "good"


@pytest.mark.parametrize(("body", "noise"), [({"reverse": 0.4}, 0.02), ({"acceleration": 0.15}, 0.01)])
def test_an_answer_that_is_not_linear_is_not_taken_for_a_reversed_one(body, noise):
    runs = [Run(Body(**body), noise=noise, interrupt=5, seed=seed) for seed in range(4)]
    assert [run.fault for run in runs] == [""] * 4


@pytest.mark.parametrize("room", [0.2, 1.5])
def test_the_users_room_is_used_and_kept(room):
    run = Run(Body(reverse=0.4), rooms=[room], duration=40)
    assert run.fault == ""
    assert room / 2 < run.far < room


@pytest.mark.parametrize("body", [{"backup": 0.15}, {"reverse": 0}])
def test_a_base_that_cannot_come_back_is_stopped_within_its_room(body):
    run = Run(Body(**body), duration=120)
    assert "backing up" in run.fault or "both ways" in run.fault
    assert run.far < ROOM


def test_a_range_on_one_side_is_promised_nothing_but_the_users_room():
    forwards = actuator(Kind.VELOCITY, 0, 0.3, axis="linear.x")
    assert not with_rooms([forwards], [SPEED], [], 60)[0].promised
    for read in (speeds, stuck_from(4, 0.0)):
        run = Run(Body(), [forwards], rooms=[1.0], read=read)
        assert (run.fault != "", run.far < 1) == (True, True)


@pytest.mark.parametrize("command", [DRIVE, ACCELERATE])
@pytest.mark.parametrize(
    ("read", "words"), [(stuck_from(0, 0.0), "does not follow"), (lambda body, _: [-body.speed], "reversed")]
)
def test_without_an_answer_the_steps_never_grow(command, read, words):
    run = Run(Body(free=command is ACCELERATE), [command], read=read)
    assert words in run.fault
    assert np.abs([*run.u, *run.stopping]).max() == 0.075
    assert (run.far < ROOM, abs(run.body.speed) < 0.01) == (True, True)


def test_nor_do_they_in_a_dead_band():
    run = Run(Body(dead_band=0.1))
    assert ("--probe" in run.fault, np.abs(run.u).max()) == (True, 0.075)


def test_an_input_that_nothing_follows_keeps_its_small_steps():
    run = Run(Body(), [DRIVE, actuator(Kind.OTHER, -1, 1)], read=lambda body, _: [body.speed], duration=30)
    assert (run.fault, np.abs(run.u).max(axis=0).tolist()) == ("", [0.3, 0.25])


@pytest.mark.parametrize("command", [DRIVE, ACCELERATE])
@pytest.mark.parametrize(
    "fault",
    [
        lambda start: {"spoil": frozen_from(start)},
        lambda start: {"read": stuck_from(start, 0.0)},
        lambda start: {"read": stuck_from(start, 0.2)},
        lambda start: {"read": lambda body, time: [body.speed if time < start else -body.speed]},
    ],
    ids=["frozen", "zero", "constant", "reversed"],
)
def test_a_sensor_that_fails_midway_stops_it_within_its_room(command, fault):
    for seed in range(2):
        run = Run(Body(free=command is ACCELERATE), [command], seed=seed, **fault(12 + seed))
        assert (run.fault != "", 12 < run.ended < 22) == (True, True)
        assert (run.far < ROOM, abs(run.body.speed) < 0.03) == (True, True)


@pytest.mark.parametrize(("reverse", "interrupt"), [(1, math.inf), (0.5, math.inf), (1, 12.3), (1, 1.2)])
def test_an_acceleration_keeps_its_room_and_is_braked(reverse, interrupt):
    run = Run(Body(free=True, reverse=reverse), [ACCELERATE], duration=30, interrupt=interrupt)
    assert (run.fault, run.far < ROOM, abs(run.body.speed) < 0.01) == ("", True, True)


def test_so_does_a_force_in_the_users_room():
    run = Run(Body(free=True), [actuator(Kind.EFFORT, -1, 1, axis="linear.x")], rooms=[1.0], duration=40)
    assert (run.fault, run.far < 1, abs(run.body.speed) < 0.01) == ("", True, True)


def test_a_velocity_that_acts_as_an_acceleration_is_found_out():
    run = Run(Body(free=True))
    assert ("--kind acceleration" in run.fault, run.far < ROOM, abs(run.body.speed) < 0.01) == (
        True,
        True,
        True,
    )


def test_a_wheel_is_followed_by_an_angle_that_wraps():
    wheel, angle = actuator(Kind.VELOCITY, -3, 3, joint="j"), replace(ANGLE, is_angle=True)

    def read(body, _):
        return [math.remainder(body.place.real, math.tau)]

    run = Run(Body(reverse=0.4), [wheel], [angle], read=read, noise=0.002, duration=30)
    assert (run.fault, math.pi < run.far < run.actuators[0].room) == ("", True)


@pytest.mark.parametrize(
    ("actuators", "sensors"),
    [
        ([DRIVE], [sensor(Kind.OTHER)]),
        ([DRIVE], [YAW_RATE]),
        ([DRIVE, TURN], [SPEED]),
        ([actuator(Kind.EFFORT, joint="j")], [ANGLE]),
    ],
)
def test_a_distance_that_cannot_be_measured_is_not_promised(actuators, sensors):
    assert not with_rooms(actuators, sensors, [], 60)[0].promised
    with pytest.raises(SmFilterError, match="--room cannot be kept"):
        with_rooms(actuators, sensors, [1.0], 60)


def test_a_room_in_which_it_cannot_be_turned_round_is_refused():
    with pytest.raises(SmFilterError, match="too small"):
        with_rooms([DRIVE], [SPEED], [0.1], 60)


def test_braking_does_not_go_by_a_sensor_that_has_just_frozen():
    run = Run(Body(free=True), [ACCELERATE], spoil=frozen_from(12), interrupt=12.5)
    assert (run.fault, run.far < ROOM, abs(run.body.speed) < 0.03) == ("", True, True)


def test_an_acceleration_needs_a_speed_to_be_braked_by():
    with pytest.raises(SmFilterError, match="has to be braked"):
        with_rooms([ACCELERATE], [sensor(Kind.ACCELERATION, axis="linear.x")], [], 60)


def test_a_speed_at_rest_is_refused_unless_it_is_a_gyros_bias():
    with pytest.raises(SmFilterError, match="before anything is sent"):
        with_rooms([DRIVE], [replace(SPEED, offset=0.02)], [], 60)
    assert with_rooms([TURN], [replace(YAW_RATE, offset=0.02, inertial=True)], [], 60)[0].gauge.bias == 0.02


@pytest.mark.parametrize(
    ("high", "options", "fault"),
    [(1.5, {}, ""), (0.5, {}, ""), (1.5, {"interrupt": 9}, ""), (1.5, {"spoil": frozen_from(8)}, "stuck")],
)
def test_a_position_starts_where_it_stands_and_returns_by_a_ramp(high, options, fault):
    joint = standing(actuator(Kind.POSITION, -0.5, high, joint="j"))
    run = Run(Body(speed=1.2, delay=0), joint, [ANGLE], noise=0.002, duration=20, **options)
    assert (fault in run.fault, bool(run.fault)) == (True, bool(fault))
    assert (run.u[0, 0], run.stopping[-1][0], run.u.min() < 0.3) == (pytest.approx(1.2, abs=0.01), 1.2, True)
    for ramp in (run.u[:20], [run.u[-1], *run.stopping]):
        assert np.abs(np.diff(ramp, axis=0)).max() < 0.02


def test_a_held_position_stays_where_it_stands_and_a_room_narrows_a_moving_one():
    (held,) = standing(actuator(Kind.POSITION, 0, 0, joint="j"))
    assert (held.first, held.range.low, held.range.high, held.range.rest) == (1.2,) * 4
    (narrowed,) = with_rooms(standing(JOINT), [ANGLE], [0.2], 60)
    assert (narrowed.range.low, narrowed.range.high) == pytest.approx((1.0, 1.4))


@pytest.mark.parametrize(
    ("kind", "sensors", "words"),
    [
        (Kind.UNKNOWN, [sensor(Kind.UNKNOWN, 1.2)], "--kind"),
        (Kind.UNKNOWN, [sensor(Kind.VELOCITY, joint="j")], "--kind"),
        (Kind.POSITION, [sensor(Kind.POSITION, 1.2)], "--rest"),
        (Kind.POSITION, [SPEED], "--rest"),
    ],
)
def test_what_might_jump_is_refused_until_the_user_vouches(kind, sensors, words):
    with pytest.raises(SmFilterError, match=words):
        standing(actuator(kind, -0.5, 1.5), sensors=sensors)
    vouched = actuator(Kind.POSITION, -0.5, 1.5, rest=1.2)
    assert standing(vouched, sensors=sensors, kind=True, rest=True)[0].first == 1.2


@pytest.mark.parametrize(("reading", "stops"), [(-math.inf, True), (math.inf, False)])
def test_a_limit_heeds_a_range_finders_too_close_and_its_nothing_in_range(reading, stops):
    from sensor_msgs.msg import Range as RangeMessage

    from sm_filter_ros.node.recorder.orders import SensorLimit
    from sm_filter_ros.node.recorder.sensors import Watched
    from sm_filter_ros.signals.names import Signal

    signal = Signal.parse("/bumper:range")
    sensor = Watched(signal, limit=SensorLimit(signal, 0.2, math.inf))
    assert sensor.read(RangeMessage(range=reading), 0) == reading
    with pytest.raises(SmFilterError, match="outside its --limit") if stops else nullcontext():
        sensor.check(0.0)
