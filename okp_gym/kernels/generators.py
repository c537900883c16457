"""Drifting episodes and cloud jobs for the vector environment, item by item, as their sources would draw them whole."""

import math

import numpy as np

from okp_gym.arrays import Floats, Ints, Record, Records
from okp_gym.kernels.jit import kernel, rule
from okp_gym.kernels.sampling.draws import Law, density_of_log, draw_key, log_density_at

DRIFT = np.dtype([("key", "i8"), ("count", "i8"), ("power", "f8"), ("growth", "f8"), ("context", "f8", 2)])
# Three places in one stream of numpy's PCG64: at the next episode, at this one's sizes, and at its factors. `first` is
# where this episode began. The latest draws were for the item at `position`.
CLOUD = np.dtype(
    [(name, "u8", 2) for name in ("increment", "next", "sizes", "factors", "first")] + [("position", "i8")]
)
CLOUD_UNITS = 100
CLOUD_SIZES = (1, 3, 5)
_WEIGHTS = np.array(CLOUD_SIZES) / CLOUD_UNITS
# PCG64 is written out below because numpy's generator cannot be read at three places at once. Its numbers have 128
# bits, and are held as a high and a low word.
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_MULTIPLIER_HIGH = np.uint64(_MULTIPLIER >> 64)
_MULTIPLIER_LOW = np.uint64(_MULTIPLIER % 2**64)
_HALF = np.uint64(32)
_MASK = np.uint64(2**32 - 1)


@rule
def drift(
    rng: np.random.Generator, hidden: Floats, context: Floats, settings: tuple[int, float, float]
) -> tuple[int, float]:
    """Move the hidden pair on and write its noisy context. Returns the episode's length and its exponent."""
    items, persistence, noise = settings
    for i in range(2):
        hidden[i] = persistence * hidden[i] + math.sqrt(1 - persistence**2) * rng.standard_normal()
    for i in range(2):
        context[i] = hidden[i] + noise * rng.standard_normal()
    length = max(round(items * math.exp(0.6 * hidden[0])), 1)
    exponent = 2 + 0.3 * float(hidden[1])
    return length, exponent


@kernel
def draw_drifts(
    rng: np.random.Generator, hidden: Floats, settings: tuple[int, float, float], span: float, coming: Records
) -> None:
    for episode in coming:
        episode.count, exponent = drift(rng, hidden, episode.context, settings)
        episode.power = 1.0 - exponent
        episode.key = draw_key(rng)
        episode.growth = math.expm1(episode.power * span)


@rule
def drifting_values(drifts: Records, count: int, law: Law, quantiles: Floats, weights: Floats) -> None:
    """Turn quantiles into values, each by its own episode's exponent."""
    low, high, _, _, steps = law
    for i in range(count):
        own_law = (low, high, drifts[i].power, drifts[i].growth, steps)
        quantiles[i] = log_density_at(quantiles[i], own_law)
    for i in range(count):
        quantiles[i] = density_of_log(quantiles[i], law) * weights[i]


@rule
def _times(a_high: np.uint64, a_low: np.uint64, b_high: np.uint64, b_low: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The high and the low word of a product, modulo 2^128."""
    a0 = a_low & _MASK
    a1 = a_low >> _HALF
    b0 = b_low & _MASK
    b1 = b_low >> _HALF
    middle = a1 * b0 + (a0 * b0 >> _HALF)
    carried = a1 * b1 + (middle >> _HALF) + ((middle & _MASK) + a0 * b1 >> _HALF)
    return carried + a_high * b_low + a_low * b_high, a_low * b_low


@rule
def _move(state: np.ndarray, by_high: np.uint64, by_low: np.uint64, plus_high: np.uint64, plus_low: np.uint64) -> None:
    """state = state · by + plus."""
    high, low = _times(state[0], state[1], by_high, by_low)
    carry = np.uint64(low + plus_low < low)
    state[0] = high + plus_high + carry
    state[1] = low + plus_low


@rule
def _word(state: np.ndarray, increment: np.ndarray, new: bool) -> np.uint64:
    """The next word, or else the latest again: a move by 1, plus 0. A branch on `new` would often be mispredicted."""
    on = np.uint64(new)
    by_high = _MULTIPLIER_HIGH * on
    by_low = (_MULTIPLIER_LOW - np.uint64(1)) * on + np.uint64(1)
    _move(state, by_high, by_low, increment[0] * on, increment[1] * on)
    word = state[0] ^ state[1]
    rotation = state[0] >> np.uint64(58)
    return np.uint64(word >> rotation | word << (np.uint64(64) - rotation & np.uint64(63)))


def leap(steps: int) -> np.ndarray:
    """The factors of the state and of the increment that move a PCG64 on by so many steps."""
    whole = 2**128 * (_MULTIPLIER - 1)
    power = pow(_MULTIPLIER, steps, whole)
    of_state = power % 2**128
    of_increment = (power - 1) // (_MULTIPLIER - 1)
    return np.array([*divmod(of_state, 2**64), *divmod(of_increment, 2**64)], np.uint64)


@rule
def _leap(state: np.ndarray, start: np.ndarray, increment: np.ndarray, by: np.ndarray) -> None:
    state[0] = start[0]
    state[1] = start[1]
    plus_high, plus_low = _times(increment[0], increment[1], by[2], by[3])
    _move(state, by[0], by[1], plus_high, plus_low)


@rule
def start_cloud(cloud: Record, leaps: np.ndarray) -> int:
    """Returns the episode's key. `leaps` pass over its sizes, which take half a word each, and over its factors."""
    for half in range(2):
        cloud.first[half] = cloud.next[half]
        cloud.sizes[half] = cloud.next[half]
    key = np.int64(_word(cloud.sizes, cloud.increment, True) >> np.uint64(11))
    _leap(cloud.factors, cloud.sizes, cloud.increment, leaps[0])
    _leap(cloud.next, cloud.factors, cloud.increment, leaps[1])
    cloud.position = -1
    return int(key)


@rule
def cloud_items(clouds: Records, positions: Ints, count: int, theta: float, values: Floats, weights: Floats) -> None:
    """Turn power-law items, whose densities are the durations, into jobs."""
    for i in range(count):
        values[i] /= weights[i]
    for i in range(count):
        cloud = clouds[i]
        new = cloud.position < positions[i]
        cloud.position = positions[i]
        half = np.uint64(positions[i] & 1)  # One word serves the sizes of two items.
        size_word = _word(cloud.sizes, cloud.increment, new & (half == 0))
        size_bits = (size_word >> (_HALF * half)) & _MASK
        factor_bits = np.int64(_word(cloud.factors, cloud.increment, new) >> np.uint64(11))
        factor = 1.0 + (theta - 1.0) * (factor_bits * 2.0**-53)
        weights[i] = _WEIGHTS[(size_bits * np.uint64(len(_WEIGHTS))) >> _HALF]
        values[i] = values[i] * factor * weights[i]
