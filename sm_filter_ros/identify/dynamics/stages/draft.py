"""A structure under trial: stages, the terms that they feed, and a linear plant."""

from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.identify.dynamics.stages.excerpt import Excerpt
from sm_filter_ros.model.shaping import KINDS, Shaping, Stage

# The places that a command passes, in order. Each holds one stage or none.
CURVE, RATE, LATER_CURVE, MOTION, LAST_CURVE, PRODUCT = range(6)
SETTINGS = ("servo", "speed", "partner")  # these choose a form, and are not fitted

Term = tuple[int, ...]  # one command, or the two of a product
Place = tuple[Term, int]
Part = tuple[str, dict[str, float]]  # a kind, and those of its parameters that are not neutral

SLOWEST, FASTEST = 1e-6, 6.0  # of poles


@dataclass(frozen=True, eq=False, kw_only=True)
class Draft:
    """The terms share their poles, which are given as rates: −s, with s = 2(q − 1)/(q + 1).

    A section is (rate,) or a pair's (product, sum). Any positive numbers make a stable plant.
    """

    parts: dict[Place, Part]
    delays: dict[Term, int]  # its keys are the terms
    sections: tuple[tuple[float, ...], ...]

    @property
    def order(self) -> int:
        """The number of poles."""
        return sum(map(len, self.sections))

    @property
    def rates(self) -> Indices:
        """The poles, slowest first."""
        found = np.concatenate([-np.roots([1, *section[::-1]]) for section in self.sections]).astype(complex)
        return found[np.argsort(np.abs(found), kind="stable")]

    @property
    def free(self) -> list[tuple[Place, str]]:
        """The stages' fitted parameters."""
        return [
            (place, name)
            for place, (_, values) in self.parts.items()
            for name in values
            # With no servo, the weight is the only spring, and the frequency already says how stiff it is.
            if name not in SETTINGS and (name != "weight" or values.get("servo", 1))
        ]

    @property
    def linear(self) -> bool:
        """Whether there is no stage and no product."""
        return not self.parts and all(len(term) == 1 for term in self.delays)

    def values(self, place: Place) -> dict[str, float]:
        """Of the stage in a place, if any."""
        return self.parts[place][1] if place in self.parts else {}

    def kind(self, place: Place) -> str | None:
        """Of the stage in a place, if any."""
        return self.parts[place][0] if place in self.parts else None

    def put(self, place: Place, kind: str, values: dict[str, float]) -> "Draft":
        """With this stage in a place. Without values, the place is emptied."""
        parts = {**self.parts, place: (kind, values)}
        return replace(self, parts={at: part for at, part in parts.items() if part[1]})

    def without(self, place: Place, *names: str) -> "Draft":
        """With some of a stage's parameters neutral, or all."""
        kept = {name: value for name, value in self.values(place).items() if names and name not in names}
        return self.put(place, self.kind(place) or "", kept)

    def with_terms(self, delays: dict[Term, int]) -> "Draft":
        """With other terms, and only the stages that feed them."""
        used = {*delays, *((j,) for term in delays for j in term)}
        return replace(self, delays=delays, parts={at: p for at, p in self.parts.items() if at[0] in used})

    def with_rates(self, rates: Indices | list[complex]) -> "Draft":
        """With other poles. Real ones are paired, so that they can turn complex."""
        poles = np.asarray(rates, complex)
        poles = np.abs(poles.real) + 1j * poles.imag
        real = np.clip(np.sort(poles[poles.imag == 0].real), SLOWEST, FASTEST).tolist()
        sections: list[tuple[float, ...]] = [(abs(p) ** 2, 2 * p.real) for p in poles[poles.imag > 0]]
        sections += [(real.pop(0),)] if len(real) % 2 else []
        sections += [(a * b, a + b) for a, b in zip(real[::2], real[1::2], strict=True)]
        return replace(self, sections=tuple(map(bounded, sections)))

    def chain(self, j: int) -> list[Part]:
        """The stages that a command passes."""
        return [self.parts[(j,), slot] for slot in range(PRODUCT) if ((j,), slot) in self.parts]

    def shaping(self, log: Excerpt, commands: int) -> Shaping:
        """In the log's units. A command that is in no product stays an effective input, even if idle."""
        stages: list[Stage] = []
        ends = list(range(commands))
        for j, raw in enumerate(log.inputs):
            for kind, given in self.chain(j):
                values, sources = dict(given), [ends[raw]]
                if kind == "wheels":
                    partner = int(values.pop("partner"))
                    values["track"] /= log.scales[partner]
                    sources.append(log.inputs[partner])
                ends[raw] = commands + len(stages)
                centre, scale = float(log.centres[j]), float(log.scales[j])
                stages.append(Stage.of(kind, *sources, centre=centre, scale=scale, **values))
        products = [term for term in self.delays if len(term) == 2]
        absorbed = {log.inputs[j] for term in products for j in term if (j,) not in self.delays}
        outputs = [end for raw, end in enumerate(ends) if raw not in absorbed]
        for term in products:
            zeros = {
                name: float(log.centres[j] + log.scales[j] * self.values((term, PRODUCT)).get(name, 0))
                for name, j in zip(KINDS["product"], term, strict=True)
            }
            outputs.append(commands + len(stages))
            stages.append(Stage.of("product", *(ends[log.inputs[j]] for j in term), **zeros))
        return Shaping(commands=commands, stages=tuple(stages), outputs=tuple(outputs))


def bounded(section: tuple[float, ...] | Array) -> tuple[float, ...]:
    """A section within the range in which it can be computed."""
    if len(section) == 1:
        return (min(max(float(section[0]), SLOWEST), FASTEST),)
    return min(max(float(section[0]), 1e-9), FASTEST**2), min(max(float(section[1]), 1e-4), 2 * FASTEST)
