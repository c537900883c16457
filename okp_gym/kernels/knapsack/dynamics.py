"""One step of the vector environment. `envs.knapsack` states the same step plainly, and a test keeps the two equal.

An episode is lane `i` of the record `lanes`. Three things here are for speed alone. Rules choose between values and do
not branch, since no processor predicts an agent's actions. Each stage has a short loop of its own, which the compiler
turns into vector instructions. And generated items are drawn as they are needed, so that a reset costs nothing.
"""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Masks, Record, Records
from okp_gym.kernels.columns import COLUMNS
from okp_gym.kernels.jit import index, kernel, rule
from okp_gym.kernels.knapsack.lanes import DRAWN, LANES, SHUFFLED, run_length
from okp_gym.kernels.rules import UNCONTESTED, Scale, density_levels, fits, is_full, observe, to_ticks
from okp_gym.kernels.sampling.draws import Law, draw_items, shuffled_index


class Stepped(NamedTuple):
    """What a step gives, for each row. `masks` says whether rejecting and accepting are possible for the next item."""

    observations: Floats
    rewards: Floats
    ended: Bools
    did_not_fit: Bools
    masks: Masks
    values: Floats


class ItemSources(NamedTuple):
    """Where items come from: stored arrays, or a power law."""

    values: Floats
    weights: Floats
    law: Law


class _Run(NamedTuple):
    """Neighbouring rows in one record: the first one's lane, its place in the outputs, and how many there are."""

    lane: int
    at: int
    size: int


@kernel
def step_many(
    episodes: Records, rows: Ints, actions: Ints, scale: Scale, values: Floats, weights: Floats, law: Law
) -> tuple[Floats, Floats, Bools, Bools, Masks, Floats]:
    """Step the episodes in `rows`. Observations show the exact progress.

    It takes the fields of `ItemSources` and returns those of `Stepped`: numba is slow to pass named tuples to Python.
    """
    count = len(rows)
    sources = ItemSources(values, weights, law)
    outputs = Stepped(
        np.empty((count, COLUMNS)),
        np.empty(count),
        np.empty(count, np.bool_),
        np.empty(count, np.bool_),
        np.empty((count, 2), np.int8),
        np.empty(count),
    )
    _step_runs(episodes, rows, actions, scale, sources, outputs, np.empty((4, LANES)))
    return outputs.observations, outputs.rewards, outputs.ended, outputs.did_not_fit, outputs.masks, outputs.values


@rule
def _step_runs(
    episodes: Records, rows: Ints, actions: Ints, scale: Scale, sources: ItemSources, outputs: Stepped, scratch: Floats
) -> None:
    at = 0
    while at < len(rows):
        row = rows[at]
        run = _Run(row % LANES, at, run_length(rows, at))
        lanes = episodes[row // LANES]
        _decide_run(lanes, run, actions[at:], scale, sources, outputs)
        _offer_run(lanes, run, scale, sources, outputs, scratch)
        at += run.size


@rule
def _decide_run(lanes: Record, run: _Run, actions: Ints, scale: Scale, sources: ItemSources, outputs: Stepped) -> None:
    _, high, _ = scale
    gains = outputs.rewards[run.at :]
    did_not_fit = outputs.did_not_fit[run.at :]
    ended = outputs.ended[run.at :]
    values = outputs.values[run.at :]
    any_free = 0
    for j in range(run.size):
        i = index(run.lane + j)
        gains[j], did_not_fit[j] = _decide(lanes, i, actions[j] == 1)
        any_free |= lanes.has_free[i]
    if any_free:
        for j in range(run.size):
            gains[j] += _collect_free_items(lanes, index(run.lane + j), sources)
    for j in range(run.size):
        i = index(run.lane + j)
        gains[j] /= high * lanes.capacity[i]
        ended[j] = _has_ended(lanes, i)
        values[j] = lanes.value[i]


@rule
def _decide(lanes: Record, i: np.uint64, accept: bool) -> tuple[float, bool]:
    """Apply an action. Returns the value gained, and whether the item was accepted but did not fit."""
    ticks = lanes.item_ticks[i]
    value = lanes.item_value[i]
    has_room = fits(lanes.used[i], ticks)
    contested = ticks != UNCONTESTED
    packed = accept & has_room
    gain = value if packed | (not contested) else 0.0
    lanes.used[i] += ticks if packed else 0
    lanes.value[i] += gain
    lanes.position[i] += 1
    return gain, accept & contested & (not has_room)


@rule
def _collect_free_items(lanes: Record, i: np.uint64, sources: ItemSources) -> float:
    """A full knapsack ends the episode, but the items of weight 0 that are still to come fit all the same."""
    if not (lanes.has_free[i] and _has_ended(lanes, i)):
        return 0.0
    before = lanes.value[i]
    for position in range(lanes.position[i], lanes.count[i]):
        item = _stored_item(lanes, i, position)
        if sources.weights[item] == 0.0:
            lanes.value[i] += sources.values[item]
    return float(lanes.value[i] - before)


@rule
def _offer_run(lanes: Record, run: _Run, scale: Scale, sources: ItemSources, outputs: Stepped, scratch: Floats) -> None:
    """Put each row's next item on offer. After the end there is none, and its level and share are 0."""
    values = scratch[0]
    shares = scratch[1]  # Weights at first.
    levels = scratch[2]  # Densities at first.
    progress = scratch[3]
    observations = outputs.observations[run.at :]
    masks = outputs.masks[run.at :]
    _next_items(lanes, run, sources, values, shares)
    for j in range(run.size):
        levels[j] = values[j] / shares[j]
    density_levels(levels, run.size, scale)
    for j in range(run.size):
        i = index(run.lane + j)
        share = shares[j] / lanes.capacity[i]
        shares[j] = 0.0 if _has_ended(lanes, i) else share
        lanes.item_value[i] = values[j]
        lanes.item_ticks[i] = to_ticks(shares[j])
    for j in range(run.size):
        i = index(run.lane + j)
        level = levels[j]
        levels[j] = 0.0 if _has_ended(lanes, i) else level
        progress[j] = float(index(lanes.position[i])) / float(index(lanes.count[i]))
    for j in range(run.size):
        observe(observations, j, levels[j], shares[j], lanes.used[index(run.lane + j)], progress[j])
    for j in range(run.size):
        i = index(run.lane + j)
        masks[j, 0] = 1
        masks[j, 1] = fits(lanes.used[i], lanes.item_ticks[i])


@rule
def _next_items(lanes: Record, run: _Run, sources: ItemSources, values: Floats, weights: Floats) -> None:
    """Write each row's next item. Even where the source is a power law, a row may hold a stored episode."""
    kinds = lanes.kind[run.lane :]
    keys = lanes.key[run.lane :]
    positions = lanes.position[run.lane :]
    lowest_kind = kinds[0]
    highest_kind = kinds[0]
    for j in range(run.size):
        lowest_kind = min(lowest_kind, kinds[j])
        highest_kind = max(highest_kind, kinds[j])
    if highest_kind == DRAWN:
        draw_items(keys, positions, run.size, sources.law, values, weights)
    if lowest_kind != DRAWN:
        for j in range(run.size):
            if kinds[j] != DRAWN:
                item = _stored_item(lanes, index(run.lane + j), positions[j])
                values[j] = sources.values[item]
                weights[j] = sources.weights[item]


@rule
def _stored_item(lanes: Record, i: np.uint64, position: int) -> np.uint64:
    """Its place in the stored arrays. Past the end, the last item stands in."""
    item = max(min(position, lanes.count[i] - 1), 0)
    if lanes.kind[i] == SHUFFLED:
        item = shuffled_index(lanes.key[i], item, lanes.count[i])
    return index(lanes.offset[i] + item)


@rule
def _has_ended(lanes: Record, i: np.uint64) -> bool:
    return bool((lanes.position[i] == lanes.count[i]) | is_full(lanes.used[i]))
