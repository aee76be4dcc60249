"""What to try next. A move is one idea, given as the drafts from which its fit could start."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from sm_filter_ros.identify.dynamics.stages.draft import (
    CURVE,
    LAST_CURVE,
    LATER_CURVE,
    MOTION,
    PRODUCT,
    RATE,
    Draft,
    Place,
    Term,
)
from sm_filter_ros.identify.dynamics.stages.excerpt import Excerpt
from sm_filter_ros.identify.dynamics.stages.linear import QUICK

Move = list[Draft]
Grid = dict[str, tuple[float, ...]]

_ALIKE = 0.9  # the squared correlation beyond which two terms are one

# The numbers here and below are only where fits start, for commands scaled to ±1 and times in samples.
_BANDS = (0.06, 0.15, 0.3)
_RATES = (0.004, 0.015, 0.05, 0.15, 0.4)
_MOTOR: list[Grid] = [
    {"friction": (0.05, 0.2)},
    {"drag": (0.6,)},
    {"friction": (0.1,), "drag": (0.8,)},  # they bend opposite ways, so either alone may bring nothing
    {"limit": (0.1, 0.25, 0.6), "feedback": (0.9,)},
]
_JOINT: list[Grid] = [{"reach": (0.1, 0.3, 0.7)}, {"limit": (0.03, 0.1, 0.4)}, {"friction": (0.02, 0.1)}]
_GRAVITY: Grid = {"weight": (0.1,), "turn": (1.5,), "phase": (0.0, 1.6, -1.6, 3.1)}
_SWING: Grid = {"servo": (0,), "weight": (1,), "turn": (0.15, 0.35, 0.7)}
_BENDS: list[Grid] = [{"power": (0.5, 1.5)}, {"softness": (0.4, 1.0)}, {"ceiling": (0.5, 0.8)}]
_END_STOPS: Grid = {"floor": (-0.6,), "ceiling": (0.6,)}
_ESSENTIAL = ("rate", "frequency", "damping", "track", "turn")


def _varied(drafts: list[Draft], place: Place, kind: str, grid: Grid) -> Move:
    return [
        draft.put(place, kind, {**draft.values(place), **dict(zip(grid, point, strict=True))})
        for draft in drafts
        for point in product(*grid.values())
    ]


def _additions(draft: Draft, place: Place, kind: str, grids: list[Grid]) -> Iterator[Move]:
    """A move for each grid whose first parameter the stage lacks."""
    return (_varied([draft], place, kind, g) for g in grids if next(iter(g)) not in draft.values(place))


def moves(draft: Draft, log: Excerpt, plain: list[Draft], most_terms: int) -> Iterator[Move]:
    """`plain` holds the linear plants of the lowest orders, whose poles a new stage may take over."""
    for j in sorted({j for term in draft.delays for j in term}):
        yield from _curves(draft, log, j)
        yield from _rates(draft, log, j, plain)
        yield from _motions(draft, j, plain)
    yield from _products(draft, log, most_terms)


def _curves(draft: Draft, log: Excerpt, j: int) -> Iterator[Move]:
    low, high = float(log.x[j].min()), float(log.x[j].max())
    middle, shares = min(max(0.0, low), high), (0.8, 0.55, 0.3)
    floors, ceilings = (tuple(middle + share * (end - middle) for share in shares) for end in (low, high))
    for slot, before in ((CURVE, None), (LATER_CURVE, RATE), (LAST_CURVE, MOTION)):
        if before is not None and ((j,), before) not in draft.parts:
            continue
        place = (j,), slot
        values = draft.values(place)
        neutral: Grid = {"shift": (-0.2, 0, 0.2)} if log.centres[j] and "shift" not in values else {}
        grids: list[Grid] = [{"reverse": (0.7,), **neutral}] if low < 0 < high else []
        # A kink that was found first lies at the edge of a dead band, and not in its middle.
        beside = (
            {"shift": tuple(max(min(values["shift"] + s, 1), -1) for s in (-0.15, 0, 0.15))}
            if "shift" in values
            else neutral
        )
        grids += [{"band": _BANDS, **beside}, {"power": (0.7, 1.6), **neutral}, {"softness": (-0.2, 0.4)}]
        if high > middle:
            grids.append({"ceiling": ceilings})
        if low < middle:
            grids.append({"floor": floors})
        if {"band", "reverse", "power", "softness"} & set(values):
            grids.append({"shift": (0.0,)})
        if "band" in values:
            grids.append(
                {"jump": (0.5, 1.0), "band": tuple(min(f * values["band"], 1) for f in (1, 1.5, 2.2))}
            )
        else:
            grids.append({"jump": (1.0,), "band": (0.1, 0.15, 0.2, 0.3, 0.4)})
        yield from _additions(draft, place, "curve", grids)
        # Saturation takes the place of a smooth bend that imitated it.
        ends: Grid = {
            name: grid for name, grid in (("floor", floors), ("ceiling", ceilings)) if grid[0] != middle
        }
        bent = {"softness", "power"} & set(values)
        if bent or (len(ends) == 2 and not ends.keys() & values.keys()):
            lacking = {name: grid for name, grid in ends.items() if name not in values}
            yield _varied([draft.without(place, "softness", "power")], place, "curve", lacking)
        if before is not None and ((j,), CURVE) in draft.parts and not values:
            yield [draft.without(((j,), CURVE)).put(place, *draft.parts[(j,), CURVE])]


def _prompter(draft: Draft, j: int) -> list[Draft]:
    """The draft, and with the delay shortened that may have stood in for a new stage's lag."""
    shorter = {term: delay // 3 if j in term else delay for term, delay in draft.delays.items()}
    return [draft] if shorter == draft.delays else [draft, replace(draft, delays=shorter)]


def _behind(draft: Draft, like: Draft) -> Draft:
    """The draft with the poles and delays of another."""
    delays = {term: like.delays.get(term, delay) for term, delay in draft.delays.items()}
    return replace(draft, delays=delays, sections=like.sections)


def _rates(draft: Draft, log: Excerpt, j: int, plain: list[Draft]) -> Iterator[Move]:
    place = (j,), RATE
    values, kind = draft.values(place), draft.kind(place)
    partners = [other for other in np.flatnonzero(log.centres == 0).tolist() if other != j]
    if kind is None:
        starts = [*_prompter(draft, j), _prompter(draft, j)[-1].with_rates(3 * draft.rates)]
        starts += [_behind(draft, like) for like in plain[1:2] if like.order < draft.order]
        if "limit" in draft.values(((j,), MOTION)):  # which may have imitated a limit on the rate
            starts.append(draft.without(((j,), MOTION)).with_rates([*draft.rates[:-1], 0.4]))
        yield _varied(starts, place, "slew", {"rate": _RATES})
        for other in ("slew", "ramp"):
            yield _varied(starts[-1:], place, other, {"rate": _RATES[1:], "ratio": (0.4, 2.5)})
        for partner in partners:
            grid: Grid = {"partner": (partner,), "rate": (0.01, 0.025, 0.06), "track": (0.4, 1.0)}
            yield _varied(starts[-1:], place, "wheels", grid)
    elif kind == "wheels":
        yield from _additions(draft, place, kind, [{"ratio": (1.0,)}])
    else:
        for other in ("slew", "ramp"):
            if other != kind or "ratio" not in values:
                yield [draft.put(place, other, {"ratio": 1.0, **values})]
        for partner in partners:
            yield _varied([draft], place, "wheels", {"partner": (partner,), "track": (0.2, 0.5, 1, 2)})


def _motors(draft: Draft, j: int, plain: list[Draft]) -> list[Draft]:
    """With one pole of a simple plant moved into a stage."""
    starts = []
    for like in plain[:2]:
        rates = np.abs(like.rates).tolist()
        for rate in set(rates):
            others = [other for other in rates if other != rate]
            start = _behind(draft, like).with_rates(others or [QUICK])
            starts.append(start.put(((j,), MOTION), "motor", {"rate": min(max(rate, 2e-3), 1.0)}))
    return starts


def _joints(draft: Draft, j: int, plain: list[Draft]) -> list[Draft]:
    """With two poles of a simple plant moved into a stage."""
    starts = []
    for like in plain[:3]:
        rates = list(like.rates) if like.order > 1 else [like.rates[0], 4 * like.rates[0]]
        pair = [rate for rate in rates if rate.imag][:2] or rates[:2]
        frequency = float(np.sqrt(abs(pair[0] * pair[1])))
        damping = float(np.clip(sum(pair).real / 2 / frequency, 0.01, 5))
        start = _behind(draft, like).with_rates([rate for rate in rates if rate not in pair] or [QUICK])
        values = {"frequency": min(max(frequency, 2e-3), 1.0), "damping": damping}
        starts.append(start.put(((j,), MOTION), "joint", values))
    return starts


def _motions(draft: Draft, j: int, plain: list[Draft]) -> Iterator[Move]:
    place, curve = ((j,), MOTION), ((j,), CURVE)
    kind, values = draft.kind(place), draft.values(place)
    if kind == "motor":
        grids: list[Grid] = [*_MOTOR, {"load": (0.0,)}] if values.keys() - {"rate"} else _MOTOR
        yield from _additions(draft, place, kind, grids)
        if "band" in draft.values(curve) and "friction" not in values:
            start = draft.without(curve, "band", "jump", "shift")
            yield _varied([start], place, kind, {"friction": (draft.values(curve)["band"],)})
        if values.keys() == {"rate", "friction"} and (j,) in draft.delays:  # and the other way round
            starts = [draft.without(place), draft.without(place).with_rates([*draft.rates, values["rate"]])]
            yield _varied(starts, curve, "curve", {"band": (values["friction"],)})
    elif kind == "joint":
        grids = [*_JOINT, _GRAVITY] if values.get("servo", 1) else [_JOINT[-1], {"phase": (0.0,)}]
        yield from _additions(draft, place, kind, [*grids, {"drag": (0.2,)}])
        if values.get("servo", 1):
            yield _varied([draft.without(place, "phase", "reach", "limit")], place, kind, _SWING)
    elif kind is None and (j,) not in draft.delays:  # a factor has a lag of its own
        yield _varied([draft], place, "motor", {"rate": (0.02, 0.08, 0.3)})
    elif kind is None:
        yield _varied(_prompter(draft, j), place, "backlash", {"play": (0.02, 0.1)})
    if (j,) not in draft.delays:
        return
    # What was found so far may only have imitated the motion, so each also starts without it.
    unbent = draft.without(place).without(curve, "band", "jump", "shift", "softness", "power")
    bare = unbent.without(((j,), RATE)).without(((j,), LATER_CURVE)).without(((j,), LAST_CURVE))
    bases = [draft.without(place), *([bare] if bare.parts != draft.without(place).parts else [])]
    for base in bases:
        if kind != "motor":
            motors = _motors(base, j, plain)
            yield from (_varied(motors, place, "motor", grid) for grid in _MOTOR)
            yield _varied(motors, ((j,), LAST_CURVE), "curve", _END_STOPS)
            if "power" not in base.values(curve):  # square-law thrust against such drag looks linear at rest
                yield _varied(
                    _varied(motors, place, "motor", {"drag": (0.9,)}), curve, "curve", {"power": (2,)}
                )
        if kind != "joint":
            joints = _joints(base, j, plain)
            joints += _varied(joints[1:2], place, "joint", {"speed": (1,)})
            prompt = [start for joint in joints for start in _prompter(joint, j)]
            yield from (_varied(prompt, place, "joint", grid) for grid in _JOINT)
            # A position loop around a tight speed loop, with limits on both the speed and the torque.
            lag = min(1 / float(abs(plain[0].rates[0])), 60)
            tight: Grid = {"frequency": (0.5,), "damping": (lag / 8, lag / 5), "reach": (0.15, 0.35)}
            yield _varied(
                _prompter(base.with_rates([QUICK]), j), place, "joint", {**tight, "limit": (0.02, 0.07)}
            )
            yield _varied(joints[1:] or joints, place, "joint", _GRAVITY)
            yield _varied(joints[1:] or joints, place, "joint", _SWING)


def _separable(log: Excerpt, j: int, other: int) -> bool:
    """Whether the log tells a command from its product with another: not if that one hardly moves."""
    alone, times = log.x[j], log.x[j] * log.x[other]
    return bool((alone @ times) ** 2 < _ALIKE * (alone @ alone) * (times @ times))


def _products(draft: Draft, log: Excerpt, most_terms: int) -> Iterator[Move]:
    room = len(draft.delays) < most_terms
    for pair in combinations(range(len(log.inputs)), 2):
        # A factor acts alone too if it has a term of its own, or the other factor's zero is shifted.
        loose = [j for j, other in (pair, pair[::-1]) if _separable(log, j, other)]
        zeros: Grid = {
            name: tuple({0.0, float(-log.centres[j] / log.scales[j])})
            for name, j, other in zip(("first", "second"), pair, pair[::-1], strict=True)
            if other in loose
        }
        if pair in draft.delays:
            yield from _additions(draft, (pair, PRODUCT), "product", [{name: (0.0,)} for name in zeros])
            for j, other in (pair, pair[::-1]):
                if (j,) in draft.delays:  # a term of its own may only have bent the other factor
                    start = draft.with_terms({t: delay for t, delay in draft.delays.items() if t != (j,)})
                    lags = _varied([start], ((other,), MOTION), "motor", {"rate": (0.03, 0.1, 0.4)})
                    starts = lags if draft.kind(((other,), MOTION)) is None else [start]
                    yield from (_varied(starts, ((other,), LAST_CURVE), "curve", grid) for grid in _BENDS)
                elif room and j in loose:
                    yield [draft.with_terms({**draft.delays, (j,): draft.delays[pair]})]
            continue
        others = {term: delay for term, delay in draft.delays.items() if not set(term) <= set(pair)}
        delays = sorted({0, *(draft.delays.get((j,), 0) for j in pair)})
        # Where the product is all there is, the linear plant has found neither the poles nor the delay.
        starts = [draft.with_terms({**others, pair: delay}) for delay in delays]
        starts += [draft.with_terms({**others, pair: d}).with_rates([r]) for d in (0, 3) for r in (0.1, 0.5)]
        yield starts
        if zeros:
            yield _varied(starts, (pair, PRODUCT), "product", zeros)
        kept: dict[Term, int] = {(j,): draft.delays[j,] for j in loose if (j,) in draft.delays}
        if room and kept:
            yield [draft.with_terms({**others, **kept, pair: delay}) for delay in delays]


def simplifications(draft: Draft) -> Iterator[Draft]:
    """The draft with one parameter, stage or term fewer."""
    for place, name in draft.free:
        if name == "weight":
            yield draft.without(place, *_GRAVITY)
        elif name not in _ESSENTIAL:
            yield draft.without(place, name, *(["jump"] if name == "band" else []))
    for place, (kind, values) in draft.parts.items():
        if set(values) & set(_ESSENTIAL):
            yield draft.without(place)
        if kind == "wheels":
            yield draft.put(
                place, "ramp", {name: values[name] for name in ("rate", "ratio") if name in values}
            )
        if kind == "motor" and set(values) <= {"rate", "feedback", "load"} and place[0] in draft.delays:
            yield draft.without(place).with_rates([*draft.rates, values["rate"]])
    if len(draft.delays) > 1:
        for term in draft.delays:
            yield draft.with_terms({other: delay for other, delay in draft.delays.items() if other != term})
