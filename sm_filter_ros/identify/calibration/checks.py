"""Running a channel on data that did not shape it, and widening its margins until it passes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.filter import Estimate, Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel, Horizon

HELD_OUT_LIMIT = 0.01
TRUTH_LIMIT = 0.001
_FACTORS = (1.0, 1.25, 1.6, 2.0, 3.0, 5.0, 8.0)
_LONGEST_BLOCK = 3000


@dataclass(frozen=True, kw_only=True)
class Check:
    """The least widening that passed, or else the most that was tried, and how the channel did with it."""

    factor: float
    failures: float  # a share of the samples judged
    passed: bool
    samples: int
    rows: Mask
    result: Estimate


def held_out_blocks(samples: int) -> list[slice]:
    """Two eighths of the log: one before the middle, and the last."""
    length = min(samples // 8, _LONGEST_BLOCK)
    return [slice(end - length, end) for end in (samples // 2, samples)]


def widened(channel: Channel, factor: float, *, keep_noise_bound: bool) -> Channel:
    """Every margin times `factor`. The feasible sets stay."""
    return replace(
        channel,
        horizons=tuple(_widened(h, factor) for h in channel.horizons),
        noise_bound=channel.noise_bound * (1 if keep_noise_bound else factor),
        gate=channel.gate * factor,
    )


def _widened(h: Horizon, factor: float) -> Horizon:
    return replace(
        h, margin=h.margin * factor, radius=h.radius * factor, global_margin=h.global_margin * factor
    )


def run_blocks(channel: Channel, u: Array, y: Array, blocks: list[slice]) -> Estimate:
    """Flat results, known only in the blocks. Each block is run with the samples that lead up to it."""
    estimate, lower, upper = np.full((3, len(y)), np.nan)
    whole = Estimate(estimate, lower, upper, np.full(len(y), Status.NO_SAMPLE))
    runner = Filter(Model((channel,)))
    for block in blocks:
        start = max(block.start - channel.memory - 200, 0)
        for target, values in zip(
            whole, runner.run(u[start : block.stop], y[start : block.stop]), strict=True
        ):
            target[block] = values[block.start - start :, 0]
    return whole


def check_held_out(channel: Channel, u: Array, y: Array, estimate: Array, *, keep_noise_bound: bool) -> Check:
    """`channel` was fitted without the blocks, and `estimate` is the best guess of z from the whole log.

    A sample fails if the filter raises an alarm there, or if its bounds leave that guess out.
    """

    def judge(result: Estimate) -> tuple[Mask, Mask]:
        alarms = np.isin(result.status, (Status.CONTRADICTION, Status.OUTLIER, Status.MISMATCH))
        good = result.status == Status.OK
        spared = np.abs(estimate - y) > channel.noise_bound  # there it is the guess that is wrong
        return (alarms | good) & np.isfinite(y), alarms | (good & _outside(result, estimate) & ~spared)

    return _widen(channel, u, y, held_out_blocks(len(y)), judge, HELD_OUT_LIMIT, keep_noise_bound)


def check_truth(channel: Channel, u: Array, y: Array, truth: Array) -> Check:
    """A sample fails if it has status 0 and the truth is outside its bounds. The paper is never widened."""

    def judge(result: Estimate) -> tuple[Mask, Mask]:
        return (result.status == Status.OK) & np.isfinite(truth), _outside(result, truth)

    return _widen(channel, u, y, [slice(0, len(y))], judge, TRUTH_LIMIT, keep_noise_bound=False)


def _outside(result: Estimate, values: Array) -> Mask:
    outside: Mask = (values < result.lower) | (values > result.upper)
    return outside


def _widen(
    channel: Channel,
    u: Array,
    y: Array,
    blocks: list[slice],
    judge: Callable[[Estimate], tuple[Mask, Mask]],
    limit: float,
    keep_noise_bound: bool,
) -> Check:
    for factor in _FACTORS[:1] if channel.paper else _FACTORS:
        result = run_blocks(widened(channel, factor, keep_noise_bound=keep_noise_bound), u, y, blocks)
        rows, failed = judge(result)
        samples, failures = int(rows.sum()), int((rows & failed).sum())
        check = Check(
            factor=factor,
            failures=failures / max(samples, 1),
            passed=failures <= limit * samples,
            samples=samples,
            rows=rows,
            result=result,
        )
        if check.passed:
            break
    return check
