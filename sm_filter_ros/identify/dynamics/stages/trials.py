"""Fitting a draft to the excerpt, by the error of its one-step prediction.

y = Σ B(q)·term / A(q) + disturbance. The B and the initial states are solved for; the stages and A follow
by Levenberg-Marquardt; and a whitening filter is refitted to the disturbance, so that drift or coloured
noise cannot pose as a stage.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy.signal import lfilter

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.shaped_logs import through
from sm_filter_ros.identify.dynamics.stages.draft import PRODUCT, Draft, Place, Term, bounded
from sm_filter_ros.identify.dynamics.stages.excerpt import Excerpt
from sm_filter_ros.model.shaping import KINDS

_LOGARITHMIC = ("rate", "ratio", "limit", "reach", "frequency", "damping", "turn", "track")
_STEP = 2e-3  # of the finite differences: wide enough to step over a stage's corners
_JUMP_STEPS = 8  # so many times wider for the edge of a jump, which moves only a few samples
_LAGS, _MEMORIES = 3, (0.7, 0.92, 0.98)  # the whitener sees the last errors, and their fading means
_BLOCKS = 8  # that are held out in turn
_FINEST = 1e-3  # errors below this share of the variance of the output's steps do not count

# The price of a stage's parameter. On a long log even a trifle is significant, so it must also save a share
# of the variance.
_PRICE_PER_LOG_SAMPLES, _PRICE_PER_SAMPLE = 2.5, 0.006
_LINEAR_PER_STAGE = 3  # so many linear parameters cost as much

# Levenberg-Marquardt
_DAMPING, _LESS_DAMPING, _MORE_DAMPING = 1e-3, 5, 10  # at first, and its factors after a gain and a loss
_TRIES = 4  # with ever more damping
_LEAST_CURVATURE = 1e3  # times the errors' variance: keeps a parameter that hardly matters from running away
_LONGEST_STEP = 1.5  # in a parameter, or in its logarithm
_LUCKY_GAIN = 1  # in the loss: what a useless parameter gains

_AUTOREGRESSION_LAGS, _AUTOREGRESSION_WARM_UP = 8, 30

Whitener = tuple[Array, Array]
WHITE: Whitener = (np.ones(1), np.ones(1))
Chain = tuple[tuple[str, tuple[float, ...], int], ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """A draft with its best B."""

    draft: Draft
    whitener: Whitener
    y: Array  # the measurements, with guesses in the gaps
    columns: Array  # whitened: `order + 1` for each term, and then for each piece's start
    inverse: Array  # of their Gram matrix
    coefficients: Array
    errors: Array  # whitened, and zero in the gaps
    loss: float  # −2 log likelihood, less a constant
    price: float  # of a parameter

    @cached_property
    def taps(self) -> dict[Term, Array]:
        """Each term's B, in powers of 1/q."""
        size = self.draft.order + 1
        powers = [[(-1) ** k * math.comb(i, k) for k in range(size)] for i in range(size)]
        return dict(zip(self.draft.delays, self.coefficients.reshape(-1, size) @ powers, strict=False))

    @cached_property
    def criterion(self) -> float:
        """Lower is better. A stage's parameter costs more than a linear one, being the best of many tries."""
        draft = self.draft
        linear = draft.order + len(draft.delays) * (draft.order + 1)
        # A factor seldom acts alone too: a parked car that is steered does not turn.
        products = sum(1 + sum((j,) in draft.delays for j in term) for term in draft.delays if len(term) == 2)
        products += sum(at[1] == PRODUCT for at, _ in draft.free)
        return self.loss + self.price * (linear / _LINEAR_PER_STAGE + len(draft.free) + products)


def _inverse(gram: Array) -> Array:
    scales = np.sqrt(gram.diagonal() + 1e-200)
    outer = scales * scales[:, None]
    inverse: Array = np.linalg.inv(gram / outer + 1e-11 * np.eye(len(gram))) / outer
    return inverse


def _bases(section: tuple[float, ...]) -> Array:
    """In powers of 1/q, what each of the section's numbers and its leading 1 multiply."""
    return np.array([[1.0, 1], [2, -2]] if len(section) == 1 else [[1.0, 2, 1], [2, 0, -2], [4, -8, 4]])


def _denominator(section: tuple[float, ...]) -> Array:
    polynomial: Array = np.array([*section, 1.0]) @ _bases(section)
    return polynomial


def _filtered(signals: Array, draft: Draft, whitener: Whitener) -> Array:
    signals = signals + 1e-30  # no decay reaches the slow subnormal numbers
    for section in draft.sections:
        signals = lfilter([1.0], _denominator(section), signals)
    result: Array = signals if whitener is WHITE else lfilter(*whitener, signals)
    return result


def _past(values: Array, lags: int = _LAGS) -> Array:
    """At each sample, the last few values before it and their fading means."""
    views = np.zeros((lags + len(_MEMORIES), len(values)))
    for lag in range(1, lags + 1):
        views[lag - 1, lag:] = values[:-lag]
    for view, memory in zip(views[lags:], _MEMORIES, strict=True):
        view[:] = lfilter([0, 1.0], [1, -memory], values)
    return views


def _moved(draft: Draft, place: Place, name: str, step: float) -> Draft:
    kind, values = draft.parts[place]
    value = values[name] * math.exp(step) if name in _LOGARITHMIC else values[name] + step
    span = KINDS[kind][name]
    return draft.put(place, kind, {**values, name: min(max(value, span.least), span.most)})


def _difference_step(draft: Draft, place: Place, name: str) -> float:
    """Backwards, if the parameter is at its upper limit."""
    kind, values = draft.parts[place]
    moves_a_jump = name in ("band", "shift") and "jump" in values
    step = _JUMP_STEPS * _STEP if moves_a_jump else _STEP
    return -step if values[name] >= KINDS[kind][name].most - step else step


class Bench:
    """Tries drafts on one excerpt. `work` counts signals computed: a clock that is the same anywhere."""

    def __init__(self, log: Excerpt) -> None:
        self.log, self.work = log, 0
        self._size, self._gaps = log.size, np.flatnonzero(~log.known)
        self.liveliness = float(np.var(np.delete(np.diff(log.y), [start - 1 for start in log.starts[1:]])))
        self._floor = _FINEST * self.liveliness + 1e-20
        self.price = max(_PRICE_PER_LOG_SAMPLES * math.log(self._size), _PRICE_PER_SAMPLE * self._size)
        self._run = lru_cache(64)(self._run_chain)

    def _run_chain(self, j: int, chain: Chain) -> Array:
        if not chain:
            row: Array = self.log.x[j]
            return row
        (kind, parameters, partner), before = chain[-1], self._run(j, chain[:-1])
        self.work += 5 if kind == "joint" else 2
        return through(
            kind, parameters, before if partner < 0 else np.column_stack([before, self.log.x[partner]])
        )

    def _command(self, draft: Draft, j: int) -> Array:
        chain = tuple(
            (
                kind,
                tuple(own.get(name, s.neutral) for name, s in KINDS[kind].items()),
                int(own.get("partner", -1)),
            )
            for kind, own in draft.chain(j)
        )
        return self._run(j, chain)

    def term(self, draft: Draft, term: Term) -> Array:
        """What reaches the linear plant at each measurement."""
        values = self._command(draft, term[0])
        if len(term) == 2:
            zeros = draft.values((term, PRODUCT))
            values = (values - zeros.get("first", 0)) * (
                self._command(draft, term[1]) - zeros.get("second", 0)
            )
        return values.take(self.log.rows - (1 + draft.delays[term]), mode="clip")

    def _columns(self, draft: Draft, whitener: Whitener) -> Array:
        count, terms = len(self.log.y), len(draft.delays)
        signals = np.array([*(self.term(draft, term) for term in draft.delays), np.ones(count)])
        signals = _filtered(signals, draft, whitener)
        columns = np.zeros((terms + len(self.log.starts), draft.order + 1, count))
        columns[:terms, 0] = signals[:-1]
        for block, start in zip(columns[terms:], self.log.starts, strict=True):
            block[0, start:] = signals[-1, : count - start]
        for i in range(draft.order):
            columns[:, i + 1, 0] = columns[:, i, 0]
            np.subtract(columns[:, i, 1:], columns[:, i, :-1], out=columns[:, i + 1, 1:])
        self.work += 3 + len(columns) * (draft.order + 1) // 2
        return columns.reshape(-1, count)

    def solve(self, draft: Draft, like: Trial | None = None) -> Trial:
        """With the disturbance of `like`, or else with white noise."""
        whitener, y = (WHITE, self.log.y) if like is None else (like.whitener, like.y)
        return self._solve(draft, whitener, y)

    def _solve(self, draft: Draft, whitener: Whitener, y: Array) -> Trial:
        columns, target = (
            self._columns(draft, whitener),
            y.copy() if whitener is WHITE else lfilter(*whitener, y),
        )
        columns[:, self._gaps], target[self._gaps] = 0, 0
        inverse = _inverse(columns @ columns.T)
        coefficients = inverse @ (columns @ target)
        errors = target - coefficients @ columns
        return Trial(
            draft=draft,
            whitener=whitener,
            y=y,
            columns=columns,
            inverse=inverse,
            coefficients=coefficients,
            errors=errors,
            loss=self._size * math.log(errors @ errors / self._size + self._floor),
            price=self.price,
        )

    def residual(self, trial: Trial) -> Array:
        """The measurements less the free run."""
        rest: Array = trial.y - trial.coefficients @ self._columns(trial.draft, WHITE)
        return rest

    def rewhitened(self, trial: Trial) -> Trial:
        """With the whitener, and the guesses in the gaps, fitted to what the trial leaves."""
        rest, y = self.residual(trial), trial.y
        if len(self._gaps):
            # From the past alone: a guess that saw the next measurement would give its noise away.
            past = lfilter([1.0], [1, -_MEMORIES[0]], [rest * self.log.known, self.log.known + 1e-30])
            guesses = np.where(self.log.known, rest, past[0] / past[1])
            rest, y = guesses, y - rest + guesses
        views = _past(rest)
        views[:, self._gaps] = 0
        weights = _inverse(views @ views.T) @ (views @ rest)
        self.work += 6
        rival = self._solve(trial.draft, (_WHITENING[0] - weights @ _WHITENING[1:], _FADING), y)
        return rival if rival.loss < trial.loss or len(self._gaps) else trial

    def _slopes(self, trial: Trial) -> Array:
        """Of the whitened prediction, by each parameter of the stages and then of the poles."""
        draft, count, taps = trial.draft, len(trial.errors), trial.taps
        terms = {term: self.term(draft, term) for term in taps}
        slopes = np.zeros((len(draft.free), count))
        for slope, (place, name) in zip(slopes, draft.free, strict=True):
            step = _difference_step(draft, place, name)
            moved = _moved(draft, place, name, step)
            for term in taps:
                if set(place[0]) <= set(term):
                    slope += np.convolve(self.term(moved, term) - terms[term], taps[term] / step)[:count]
        rows = list(_filtered(slopes, draft, trial.whitener)) if len(slopes) else []
        prediction = trial.coefficients @ trial.columns
        if len(self._gaps):
            prediction = trial.coefficients @ self._columns(draft, trial.whitener)
        for section in draft.sections:
            below = _denominator(section)
            rows += [
                lfilter(-c * base, below, prediction)
                for c, base in zip(section, _bases(section), strict=False)
            ]
        slopes = np.array(rows)
        slopes[:, self._gaps] = 0
        self.work += 4 + 2 * len(slopes)
        return slopes

    @staticmethod
    def _stepped(draft: Draft, steps: Array) -> Draft:
        free = draft.free
        for (place, name), step in zip(free, steps.tolist(), strict=False):
            draft = _moved(draft, place, name, step)
        factors = iter(np.exp(steps[len(free) :]).tolist())
        sections = tuple(bounded(tuple(c * next(factors) for c in section)) for section in draft.sections)
        return replace(draft, sections=sections)

    def improve(self, trial: Trial, rounds: int) -> Trial:
        """Levenberg-Marquardt steps, until one gains less than a lucky parameter would."""
        damping = _DAMPING
        for done in range(rounds):
            start = trial.loss
            slopes = self._slopes(trial)
            slopes -= (slopes @ trial.columns.T) @ trial.inverse @ trial.columns
            gram, gradient = slopes @ slopes.T, slopes @ trial.errors
            gradient[~self._loose(trial.draft, gradient)] = 0
            gram[gradient == 0], gram[:, gradient == 0] = 0, 0
            brake = np.diag(gram.diagonal() + _LEAST_CURVATURE * math.exp(trial.loss / self._size))
            for _ in range(_TRIES):
                steps = np.asarray(np.linalg.solve(gram + damping * brake, gradient), np.float64)
                steps /= max(np.abs(steps).max() / _LONGEST_STEP, 1)
                rival = self.solve(self._stepped(trial.draft, steps), trial)
                if rival.loss < trial.loss:
                    trial, damping = rival, damping / _LESS_DAMPING
                    break
                damping = max(_MORE_DAMPING * damping, _DAMPING)
            if done % 2 or start - trial.loss < _LUCKY_GAIN:
                trial = self.rewhitened(trial)
                if start - trial.loss < _LUCKY_GAIN:
                    break
        return trial

    @staticmethod
    def _loose(draft: Draft, gradient: Array) -> Mask:
        """Which parameters are not pressed against a bound."""
        after = Bench._stepped(draft, 1e-6 * np.sign(gradient))
        old, new = ([*(d.values(at)[n] for at, n in d.free), *sum(d.sections, ())] for d in (draft, after))
        loose: Mask = np.not_equal(old, new)
        return loose

    def strongest_hint(self, trial: Trial) -> float:
        """The most loss that a simple distortion of one term would save: χ² with one degree of freedom."""
        terms, rows = {term: self.term(trial.draft, term) for term in trial.taps}, []
        for term, x in terms.items():
            bent = [np.abs(x), x * np.abs(x), np.clip(x, -0.15, 0.15), x - np.clip(x, -0.7, 0.7)]
            bent += [through("slew", (rate, 1), x) for rate in (0.1, 0.5)]
            bent += [x * other for other in terms.values()]
            rows += [np.convolve(values, trial.taps[term])[: len(x)] for values in bent]
        hints = _filtered(np.array(rows), trial.draft, trial.whitener)
        hints[:, self._gaps] = 0
        least = 1e-9 * np.sum(hints**2, axis=1) + 1e-200
        hints -= (hints @ trial.columns.T) @ trial.inverse @ trial.columns
        savings = (hints @ trial.errors) ** 2 / (np.sum(hints**2, axis=1) + least)
        return float(savings.max()) / math.exp(trial.loss / self._size)

    def autoregressive_loss(self, trial: Trial) -> float:
        """Of a regression on the past of the output and the terms, which serves unstable plants too."""
        draft = trial.draft
        prompt = replace(draft, delays={term: delay - 1 for term, delay in draft.delays.items()})
        signals = [trial.y, *(self.term(prompt, term) for term in draft.delays)]
        scored = self.log.known.copy()
        for start in self.log.starts:
            scored[start : start + _AUTOREGRESSION_WARM_UP] = False
        pasts = (_past(values, _AUTOREGRESSION_LAGS) for values in signals)
        views = np.vstack([np.ones(len(scored)), *pasts])[:, scored]
        errors = self.log.y[scored] - np.linalg.lstsq(views.T, self.log.y[scored], rcond=None)[0] @ views
        return self._size * math.log(errors @ errors / max(len(errors) - len(views), 1) + self._floor)

    def held_out(self, trial: Trial) -> Array:
        """For each block of the log, the loss there after a Gauss-Newton refit to the other blocks alone."""
        own = len(trial.draft.delays) * (trial.draft.order + 1)
        slopes, starts = np.vstack([trial.columns[:own], self._slopes(trial)]), trial.columns[own:]
        slopes -= (slopes @ starts.T) @ _inverse(starts @ starts.T) @ starts
        gram, gradient = slopes @ slopes.T, slopes @ trial.errors
        brake = np.zeros(len(gram))
        brake[own:] = 10 * math.exp(trial.loss / self._size)
        sums = []
        for block in np.array_split(np.flatnonzero(self.log.known), _BLOCKS):
            part, errors = slopes[:, block], trial.errors[block]
            rest = gram * (1 + 1e-9) - part @ part.T + np.diag(brake)
            errors = errors - _inverse(rest) @ (gradient - part @ errors) @ part
            sums.append(errors @ errors + self._floor * len(block))
        return np.array(sums)


def _whitening() -> tuple[Array, Array]:
    """The whitener's denominator, and over it the numerators of 1 and of each view of the past."""
    factors = [np.array([1, -memory]) for memory in _MEMORIES]
    common = reduce(np.convolve, factors)
    rows = [np.append(np.zeros(lag), common) for lag in range(_LAGS + 1)]
    rows += [np.append(0, np.polydiv(common, factor)[0]) for factor in factors]
    return common, np.array([np.pad(row, (0, _LAGS + len(common) - len(row))) for row in rows])


_FADING, _WHITENING = _whitening()
