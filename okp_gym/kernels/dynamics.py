"""One step of an episode, for the single and the vector environment alike.

An episode is lane `i` of the record `lanes`. The rules choose between values instead of branching, and each stage has a
short loop of its own, so that the compiler can vectorise it.
"""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Masks, Record, Records
from okp_gym.kernels.draws import Law, draw_items, draw_quantiles, shuffled_index
from okp_gym.kernels.generators import cloud_items, drifting_values
from okp_gym.kernels.jit import index, kernel, rule
from okp_gym.kernels.lanes import CLOUDY, DRIFTING, LANES, SHUFFLED, run_length
from okp_gym.kernels.rules import (
    COLUMNS,
    UNCONTESTED,
    Scale,
    density_level,
    density_levels,
    fits,
    is_full,
    observe,
    to_ticks,
)

NO_LAW: Law = (1.0, 1.0, 0.0, 0.0, 1.0)

Stock = tuple[Floats, Floats, Law, float, Records, Records]
"""Stored values and weights; and for generators the law, the cloud's θ, and each row's drift or cloud."""


@rule
def _has_ended(lanes: Record, i: np.uint64) -> bool:
    return bool((lanes.position[i] == lanes.count[i]) | is_full(lanes.used[i]))


@rule
def _decide(lanes: Record, i: np.uint64, accept: bool) -> tuple[float, bool]:
    """Apply an action. Returns the value gained, and whether the item was accepted but did not fit."""
    ticks, value = lanes.item_ticks[i], lanes.item_value[i]
    room, contested = fits(lanes.used[i], ticks), ticks != UNCONTESTED
    gain = value if (accept & room) | (not contested) else 0.0
    lanes.used[i] += ticks if accept & room else 0
    lanes.value[i] += gain
    lanes.position[i] += 1
    return gain, accept & contested & (not room)


@rule
def _stored_item(lanes: Record, i: np.uint64, position: int, values: Floats, weights: Floats) -> tuple[float, float]:
    item = max(min(position, lanes.count[i] - 1), 0)
    if lanes.kind[i] == SHUFFLED:
        item = shuffled_index(lanes.key[i], item, lanes.count[i])
    return values[index(lanes.offset[i] + item)], weights[index(lanes.offset[i] + item)]


@rule
def _collect_free(lanes: Record, i: np.uint64, values: Floats, weights: Floats) -> float:
    """A full knapsack ends the episode, but the items of weight 0 that are still to come fit all the same."""
    if not (lanes.has_free[i] and _has_ended(lanes, i)):
        return 0.0
    before = lanes.value[i]
    for position in range(lanes.position[i], lanes.count[i]):
        value, weight = _stored_item(lanes, i, position, values, weights)
        lanes.value[i] += value * (weight == 0.0)
    return float(lanes.value[i] - before)


@rule
def _reward(lanes: Record, i: np.uint64, gain: float, high: float) -> float:
    return float(gain / (high * lanes.capacity[i]))


@rule
def _offer(lanes: Record, i: np.uint64, value: float, weight: float) -> tuple[float, bool]:
    """Put an item on offer. Returns its share, which is 0 after the end, and whether it fits."""
    share = weight / lanes.capacity[i]
    share = 0.0 if _has_ended(lanes, i) else share
    lanes.item_value[i], lanes.item_ticks[i] = value, to_ticks(share)
    return share, fits(lanes.used[i], lanes.item_ticks[i])


@rule
def _seen(lanes: Record, i: np.uint64, level: float, horizon: bool) -> tuple[float, float]:
    """The level and the progress that are observed."""
    progress = float(index(lanes.position[i])) / float(index(lanes.count[i]))
    return 0.0 if _has_ended(lanes, i) else level, progress * horizon


@kernel
def step_one(
    episodes: Records, values: Floats, weights: Floats, scale: Floats, horizon: bool, accept: bool, obs: Floats
) -> tuple[float, bool, bool, bool, float]:
    """Returns the reward, terminated, did-not-fit, whether the next item fits, and the value packed."""
    lanes, i = episodes[0], index(0)
    gain, did_not_fit = _decide(lanes, i, accept)
    gain += _collect_free(lanes, i, values, weights)
    value, weight = _stored_item(lanes, i, lanes.position[i], values, weights)
    share, room = _offer(lanes, i, value, weight)
    level, progress = _seen(lanes, i, density_level(value / weight, (scale[0], scale[1], scale[2])), horizon)
    observe(obs.reshape(1, COLUMNS), 0, level, share, lanes.used[i], progress)
    return _reward(lanes, i, gain, scale[1]), _has_ended(lanes, i), did_not_fit, room, lanes.value[i]


@rule
def _next_items(lanes: Record, row: int, size: int, stock: Stock, values: Floats, weights: Floats) -> None:
    """Write the items of `size` rows from `row` on. They use at most one generator."""
    stored_values, stored_weights, law, theta, drifts, clouds = stock
    first = row % LANES
    kinds, keys, positions = lanes.kind[first:], lanes.key[first:], lanes.position[first:]
    least = most = kinds[0]
    for j in range(size):
        least, most = min(least, kinds[j]), max(most, kinds[j])
    if most == DRIFTING:
        draw_quantiles(keys, positions, size, law, values, weights)
        drifting_values(drifts[row:], size, law, values, weights)
    elif most > SHUFFLED:
        draw_items(keys, positions, size, law, values, weights)
        if most == CLOUDY:
            cloud_items(clouds[row:], positions, size, theta, values, weights)
    for j in range(size if least <= SHUFFLED else 0):
        if kinds[j] <= SHUFFLED:
            values[j], weights[j] = _stored_item(lanes, index(first + j), positions[j], stored_values, stored_weights)


@rule
def _show_runs(
    episodes: Records,
    rows: Ints,
    stock: Stock,
    scale: Scale,
    horizon: bool,
    room: Masks,
    shown: tuple[Floats, Masks],
    scratch: Floats,
) -> None:
    at, values, shares, levels, progress = 0, scratch[0], scratch[1], scratch[2], scratch[3]
    while at < len(rows):
        row, size = rows[at], run_length(rows, at)
        lanes, first, fitting, obs, masks = (
            episodes[row // LANES],
            row % LANES,
            room[row:],
            shown[0][at:],
            shown[1][at:],
        )
        _next_items(lanes, row, size, stock, values, shares)
        for j in range(size):
            levels[j] = values[j] / shares[j]
        density_levels(levels, size, scale)
        for j in range(size):
            shares[j], fitting[j] = _offer(lanes, index(first + j), values[j], shares[j])
        for j in range(size):
            levels[j], progress[j] = _seen(lanes, index(first + j), levels[j], horizon)
        for j in range(size):
            observe(obs, j, levels[j], shares[j], lanes.used[index(first + j)], progress[j])
        for j in range(size):
            masks[j, 0], masks[j, 1] = 1, fitting[j]
        at += size


@kernel
def show_many(
    episodes: Records, rows: Ints, stock: Stock, scale: Scale, horizon: bool, room: Masks
) -> tuple[Floats, Masks]:
    """The observations and masks of the episodes in `rows`. Whether each item fits also goes into `room`."""
    shown = np.empty((len(rows), COLUMNS)), np.empty((len(rows), 2), np.int8)
    _show_runs(episodes, rows, stock, scale, horizon, room, shown, np.empty((4, LANES)))
    return shown


@rule
def _decide_runs(
    episodes: Records, rows: Ints, actions: Ints, stock: Stock, high: float, told: tuple[Floats, Bools, Bools, Floats]
) -> None:
    at = 0
    while at < len(rows):
        lanes, first, size = episodes[rows[at] // LANES], rows[at] % LANES, run_length(rows, at)
        chosen, gains, ended, did_not_fit, packed = actions[at:], told[0][at:], told[1][at:], told[2][at:], told[3][at:]
        free = 0
        for j in range(size):
            gains[j], did_not_fit[j] = _decide(lanes, index(first + j), chosen[j] == 1)
            free |= lanes.has_free[index(first + j)]
        for j in range(size if free else 0):
            gains[j] += _collect_free(lanes, index(first + j), stock[0], stock[1])
        for j in range(size):
            i = index(first + j)
            gains[j], ended[j], packed[j] = _reward(lanes, i, gains[j], high), _has_ended(lanes, i), lanes.value[i]
        at += size


@kernel
def step_many(
    episodes: Records, rows: Ints, actions: Ints, stock: Stock, scale: Scale, horizon: bool, room: Masks
) -> tuple[Floats, Floats, Bools, Bools, Masks, Floats]:
    """Step the episodes in `rows`. Returns observations, rewards, terminated, did-not-fit, masks, values."""
    count = len(rows)
    rewards, packed = np.empty(count), np.empty(count)
    ended, did_not_fit = np.empty(count, np.bool_), np.empty(count, np.bool_)
    _decide_runs(episodes, rows, actions, stock, scale[1], (rewards, ended, did_not_fit, packed))
    obs, masks = show_many(episodes, rows, stock, scale, horizon, room)
    return obs, rewards, ended, did_not_fit, masks, packed
