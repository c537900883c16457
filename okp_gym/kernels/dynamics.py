"""One step of an episode, for the single and the vector environment alike."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Masks, Record, Records
from okp_gym.kernels.draws import Law, draw_item, draw_items, shuffled_index, trace_index
from okp_gym.kernels.generators import cloud_item, start_cloud
from okp_gym.kernels.jit import index, kernel, rule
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

# Where an episode's items come from: arrays as they are, arrays in a keyed order, or a generator.
STORED, SHUFFLED, DRAWN, DRIFTING, CLOUDY = range(5)
# An episode is loaded but not yet shown, under way, or over.
FRESH, RUNNING, ENDED = range(3)

EPISODE = np.dtype(
    [
        ("used", "i8"),
        ("position", "i8"),
        ("count", "i8"),
        ("offset", "i8"),
        ("key", "i8"),
        ("capacity", "f8"),
        ("value", "f8"),
        ("item_value", "f8"),
        ("item_ticks", "i8"),
        ("kind", "i2"),
        ("phase", "i2"),
        ("has_free", "?"),
    ],
    align=True,
)
KEYS_AHEAD = 64
_BLOCK = 128
NO_LAW: Law = (1.0, 1.0, 0.0, 0.0, 1.0)

Stock = tuple[Floats, Floats, Law, float, Records, Records]
"""Stored values and weights; and for generators the law, the cloud's θ, and each row's drift or cloud."""


@kernel
def load(
    episodes: Records, row: int, kind: int, count: int, capacity: float, offset: int, key: int, has_free: bool
) -> None:
    """Ready an episode. Its first step ignores the action and shows the first item."""
    episode = episodes[row]
    episode.kind, episode.count, episode.capacity = kind, count, capacity
    episode.offset, episode.key, episode.phase, episode.has_free = offset, key, FRESH, has_free


@kernel
def load_drawn(episodes: Records, rows: Ints, keys: Ints, spent: Ints, count: int) -> Ints:
    """Ready each row from its ring of keys, of which it has `spent` so many. Returns the rows to refill."""
    for row in rows:
        load(episodes, row, DRAWN, count, 1.0, 0, keys[row, spent[row] % KEYS_AHEAD], False)
        spent[row] += 1
    return rows[spent[rows] % KEYS_AHEAD == 0]


@kernel
def load_traced(
    episodes: Records,
    rows: Ints,
    keys: Ints,
    spent: Ints,
    starts: Ints,
    capacities: Floats,
    free: Floats,
    replay: bool,
    kind: int,
) -> Ints:
    """As `load_drawn`, for traces that lie end to end."""
    for row in rows:
        choice, order = keys[row, spent[row] % KEYS_AHEAD], keys[row, spent[row] % KEYS_AHEAD + 1]
        trace = trace_index(choice, spent[row] // 2, len(capacities), replay)
        load(
            episodes,
            row,
            kind,
            starts[trace + 1] - starts[trace],
            capacities[trace],
            starts[trace],
            order,
            free[trace] > 0,
        )
        spent[row] += 2
    return rows[spent[rows] % KEYS_AHEAD == 0]


@kernel
def load_climbs(episodes: Records, rows: Ints, counts: Ints, spent: Ints) -> Ints:
    """As `load_drawn`, for episodes that are the first so many of the shared items."""
    for row in rows:
        load(episodes, row, STORED, counts[row, spent[row] % KEYS_AHEAD], 1.0, 0, 0, False)
        spent[row] += 1
    return rows[spent[rows] % KEYS_AHEAD == 0]


@kernel
def load_drifting(episodes: Records, rows: Ints, coming: Records, spent: Ints, drifts: Records) -> Ints:
    """As `load_drawn`, from rings of drifting episodes. Each row's goes into `drifts`."""
    for row in rows:
        drifts[row] = coming[row, spent[row] % KEYS_AHEAD]
        load(episodes, row, DRIFTING, drifts[row].count, 1.0, 0, drifts[row].key, False)
        spent[row] += 1
    return rows[spent[rows] % KEYS_AHEAD == 0]


@kernel
def load_cloudy(episodes: Records, rows: Ints, clouds: Records, leaps: np.ndarray, count: int) -> None:
    for row in rows:
        load(episodes, row, CLOUDY, count, 1.0, 0, start_cloud(clouds[row], leaps), False)


@rule
def _other_items(episodes: Records, block: Ints, stock: Stock, values: Floats, weights: Floats) -> None:
    """Write the items of those episodes that are not drawn from the one power law."""
    stored_values, stored_weights, law, theta, drifts, clouds = stock
    for i in range(len(block)):
        row = index(block[i])
        episode = episodes[row]
        if episode.kind == DRIFTING:
            own = law[0], law[1], drifts[row].power, drifts[row].growth, law[4]
            values[i], weights[i] = draw_item(episode.key, episode.position, own)
        elif episode.kind == CLOUDY:
            values[i], weights[i] = cloud_item(clouds[row], episode.key, episode.position, law, theta)
        elif episode.kind != DRAWN:
            values[i], weights[i] = _stored_item(episode, episode.position, stored_values, stored_weights)


@rule
def _decide(episode: Record, accept: bool, high: float, values: Floats, weights: Floats) -> tuple[float, bool]:
    """Apply an action. Returns the reward, and whether the item was accepted but did not fit."""
    if episode.phase == FRESH:
        episode.used, episode.position, episode.value, episode.phase = 0, 0, 0.0, RUNNING
        return 0.0, False
    room = fits(episode.used, episode.item_ticks)
    # Multiplying instead of branching: an exploring agent's actions defeat the branch predictor.
    packed, contested = accept & room, episode.item_ticks != UNCONTESTED
    gain = (packed | (not contested)) * episode.item_value
    episode.used += packed * episode.item_ticks
    episode.value += gain
    episode.position += 1
    if episode.position == episode.count or is_full(episode.used):
        episode.phase = ENDED
        if episode.has_free:
            gain += _collect_free(episode, values, weights)
    return gain / (high * episode.capacity), accept & contested & (not room)


@rule
def _stored_item(episode: Record, position: int, values: Floats, weights: Floats) -> tuple[float, float]:
    item = min(position, episode.count - 1)
    if episode.kind == SHUFFLED:
        item = shuffled_index(episode.key, item, episode.count)
    return values[index(episode.offset + item)], weights[index(episode.offset + item)]


@rule
def _collect_free(episode: Record, values: Floats, weights: Floats) -> float:
    """A full knapsack ends the episode, but the items of weight 0 that are still to come fit all the same."""
    before = episode.value
    for position in range(episode.position, episode.count):
        value, weight = _stored_item(episode, position, values, weights)
        episode.value += value * (weight == 0.0)
    return float(episode.value - before)


@rule
def _show(episode: Record, value: float, weight: float, level: float, horizon: bool, obs: Floats, row: int) -> bool:
    """Put an item on offer and write its observation. Returns whether it fits."""
    progress = episode.position / episode.count if horizon else 0.0
    if episode.phase == ENDED:
        observe(obs, row, 0.0, 0.0, episode.used, progress)
        return False
    share = weight / episode.capacity
    episode.item_value, episode.item_ticks = value, to_ticks(share)
    observe(obs, row, level, share, episode.used, progress)
    return fits(episode.used, episode.item_ticks)


@kernel
def step_one(
    episodes: Records, values: Floats, weights: Floats, scale: Floats, horizon: bool, accept: bool, obs: Floats
) -> tuple[float, bool, bool, bool, float]:
    """Returns the reward, terminated, did-not-fit, whether the next item fits, and the value packed."""
    episode = episodes[0]
    reward, did_not_fit = _decide(episode, accept, scale[1], values, weights)
    value, weight = _stored_item(episode, episode.position, values, weights)
    level = density_level(value / weight, (scale[0], scale[1], scale[2]))
    room = _show(episode, value, weight, level, horizon, obs.reshape(1, COLUMNS), 0)
    return reward, episode.phase == ENDED, did_not_fit, room, episode.value


@kernel
def show_many(
    episodes: Records, rows: Ints, stock: Stock, scale: Scale, horizon: bool, room: Masks
) -> tuple[Floats, Masks]:
    """The observations and masks of the episodes in `rows`. Whether each item fits also goes into `room`.

    Short loops over a block, one for each stage, let the processor overlap many items' divisions.
    """
    obs, masks = np.empty((len(rows), COLUMNS)), np.ones((len(rows), 2), np.int8)
    keys, positions = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.int64)
    item_values, item_weights, levels = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, len(rows), _BLOCK):
        block, shown, allowed = rows[first : first + _BLOCK], obs[first:], masks[first:]
        size, drawn = len(block), 0
        for i in range(size):
            episode = episodes[index(block[i])]
            keys[i], positions[i] = episode.key, episode.position
            drawn += episode.kind == DRAWN
        if drawn:
            draw_items(keys, positions, size, stock[2], item_values, item_weights)
        if drawn < size:
            _other_items(episodes, block, stock, item_values, item_weights)
        for i in range(size):
            levels[i] = item_values[i] / item_weights[i]
        density_levels(levels, size, scale)
        for i in range(size):
            row = index(block[i])
            allowed[i, 1] = room[row] = _show(
                episodes[row], item_values[i], item_weights[i], levels[i], horizon, shown, i
            )
    return obs, masks


@kernel
def step_many(
    episodes: Records,
    rows: Ints,
    actions: Ints,
    stock: Stock,
    scale: Scale,
    horizon: bool,
    room: Masks,
) -> tuple[Floats, Floats, Bools, Bools, Masks, Floats]:
    """Step the episodes in `rows`. Returns observations, rewards, terminated, did-not-fit, masks, values."""
    count = len(rows)
    rewards, packed = np.empty(count), np.empty(count)
    ended, did_not_fit = np.empty(count, np.bool_), np.empty(count, np.bool_)
    for i in range(count):
        episode = episodes[index(rows[i])]
        rewards[i], did_not_fit[i] = _decide(episode, actions[i] == 1, scale[1], stock[0], stock[1])
        ended[i], packed[i] = episode.phase == ENDED, episode.value
    obs, masks = show_many(episodes, rows, stock, scale, horizon, room)
    return obs, rewards, ended, did_not_fit, masks, packed
