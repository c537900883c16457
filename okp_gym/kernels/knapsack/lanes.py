"""How the state of many episodes is laid out, and how one whose items stay is started.

A record holds `LANES` episodes, each field as an array, so that a loop over its lanes steps several at once.
"""

import numpy as np

from okp_gym.arrays import Floats, Ints, Records, record_type
from okp_gym.kernels.jit import kernel, rule
from okp_gym.kernels.rules import UNCONTESTED
from okp_gym.kernels.sampling.draws import trace_index

# Where an episode's items come from: arrays as they are, arrays in a keyed order, or the power law.
STORED, SHUFFLED, DRAWN = range(3)
LANES = 128
# Python draws the keys of so many episodes at once for each row, into a ring that compiled code uses up.
KEYS_AHEAD = 64


_FIELDS = {
    "i8": ("used", "position", "count", "offset", "key", "item_ticks"),
    "f8": ("capacity", "value", "item_value"),
    "i1": ("kind", "has_free"),
}
EPISODES = record_type([(name, kind, LANES) for kind, names in _FIELDS.items() for name in names], align=True)


def blank_episodes(rows: int) -> Records:
    """From Python, `episodes[field].flat[row]` reads or writes a row's entry."""
    return np.zeros(-(-rows // LANES), EPISODES)


@rule
def run_length(rows: Ints, at: int) -> int:
    """How many of the ascending `rows`, from `at` on, to take together. They are neighbours in one record."""
    size = min(LANES - rows[at] % LANES, len(rows) - at)
    return int(size if rows[at + size - 1] == rows[at] + size - 1 else 1)


@kernel
def load(
    episodes: Records, row: int, kind: int, count: int, capacity: float, offset: int, key: int, has_free: bool
) -> None:
    """Ready an episode.

    It begins one step early, with nothing on offer. So a row that restarts can share a step with those that go on: its
    action changes nothing, and it shows its first item.
    """
    lanes = episodes[row // LANES]
    i = row % LANES
    lanes.kind[i] = kind
    lanes.count[i] = count
    lanes.capacity[i] = capacity
    lanes.offset[i] = offset
    lanes.key[i] = key
    lanes.has_free[i] = has_free
    lanes.used[i] = 0
    lanes.value[i] = 0.0
    lanes.position[i] = -1
    lanes.item_ticks[i] = UNCONTESTED
    lanes.item_value[i] = 0.0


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
        trace = trace_index(keys[row, spent[row] % KEYS_AHEAD], spent[row] // 2, len(capacities), replay)
        count = starts[trace + 1] - starts[trace]
        order_key = keys[row, (spent[row] + 1) % KEYS_AHEAD]
        load(episodes, row, kind, count, capacities[trace], starts[trace], order_key, free[trace] > 0)
        spent[row] += 2
    return rows[spent[rows] % KEYS_AHEAD == 0]
