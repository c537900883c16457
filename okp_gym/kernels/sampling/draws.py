"""Random items and orders as pure functions of an episode's key and a position.

An episode costs one draw from its environment's generator. The vector environment can therefore make each
item as it is needed, with no storage, and still meet the items that the single environment holds in arrays.
"""

import math

import numpy as np

from okp_gym.arrays import Floats, Ints, read_only
from okp_gym.kernels.jit import in_place_kernel, kernel, rule

WEIGHT_STEPS = 50
_KEYS = 2.0**53

Law = tuple[float, float, float, float, float]
"""`low, high, power, growth, steps`: L, U, 1 - exponent, (U/L)^power - 1, and the weight steps in one capacity."""


def draw_key(rng: np.random.Generator) -> int:
    return int(rng.random() * _KEYS)


def draw_keys(rng: np.random.Generator, count: int) -> Ints:
    """What `count` calls of `draw_key` give."""
    return (rng.random(count) * _KEYS).astype(np.int64)


def draw_key_from_each(rngs: list[np.random.Generator]) -> Ints:
    return (np.array([rng.random() for rng in rngs]) * _KEYS).astype(np.int64)


@rule
def trace_index(key: int, episode: int, traces: int, in_order: bool) -> int:
    """Which trace an environment plays as its episode number `episode`."""
    if in_order:
        return episode % traces
    return int(key / _KEYS * traces)


@rule
def random_bits(key: int, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator started at `key`."""
    x = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@rule
def _uniform(key: int, counter: int) -> float:
    """From the top 53 bits. They are masked and not shifted, since AVX2 converts only that form in vectors."""
    return float(random_bits(key, counter) & ~np.uint64(2047)) * 2.0**-64


@rule
def _to_densities(quantiles: Floats, count: int, law: Law) -> None:
    """In place. Logarithms and exponentials have a loop each, so that successive calls overlap in the processor."""
    low, high, power, growth, _ = law
    if power == -1.0:  # The default exponent needs no logarithm.
        for i in range(count):
            quantiles[i] = min(low / (1.0 + quantiles[i] * growth), high)
        return
    for i in range(count):  # ln(d/L)
        quantiles[i] = math.log1p(quantiles[i] * growth) / power if power else quantiles[i] * math.log(high / low)
    for i in range(count):
        quantiles[i] = min(low * math.exp(quantiles[i]), high)


@rule
def _quantile_and_weight(key: int, position: int, law: Law) -> tuple[float, float]:
    _, _, _, _, steps = law
    quantile = _uniform(key, 2 * position)
    weight = (np.floor(_uniform(key, 2 * position + 1) * WEIGHT_STEPS) + 1) / steps
    return quantile, weight


@rule
def draw_items(keys: Ints, positions: Ints, count: int, law: Law, values: Floats, weights: Floats) -> None:
    """Write the power-law item of each key and position."""
    for i in range(count):
        values[i], weights[i] = _quantile_and_weight(keys[i], positions[i], law)
    _to_densities(values, count, law)
    for i in range(count):
        values[i] *= weights[i]


def power_law_items(key: int, count: int, law: Law) -> tuple[Floats, Floats]:
    """The values and the weights of one episode, locked so that an instance need not copy them."""
    values = np.empty(count)
    weights = np.empty(count)
    _fill(key, law, values, weights)
    return read_only(values), read_only(weights)


@in_place_kernel
def _fill(key: int, law: Law, values: Floats, weights: Floats) -> None:
    count = len(values)
    for position in range(count):
        values[position], weights[position] = _quantile_and_weight(key, position, law)
    _to_densities(values, count, law)
    for position in range(count):
        values[position] *= weights[position]


def power_law_quantiles(count: int, law: Law) -> Floats:
    """The densities at the middles of `count` equally likely slices."""
    densities = (np.arange(count) + 0.5) / count
    _all_to_densities(densities, law)
    return densities


@in_place_kernel
def _all_to_densities(quantiles: Floats, law: Law) -> None:
    _to_densities(quantiles, len(quantiles), law)


@rule
def shuffled_index(key: int, position: int, count: int) -> int:
    """Where a keyed permutation of range(count) sends `position`: a Feistel network with cycle walking."""
    half = 3
    while 1 << (2 * half) <= count:
        half += 1
    mask = (1 << half) - 1
    while True:
        left = position >> half
        right = position & mask
        for turn in range(6):
            mixed = left ^ int(np.int64(random_bits(key, 8 * right + turn) & np.uint64(mask)))
            left = right
            right = mixed
        position = left << half | right
        if position < count:
            return position


@kernel
def shuffled_order(key: int, count: int) -> Ints:
    order = np.empty(count, np.int64)
    for position in range(count):
        order[position] = shuffled_index(key, position, count)
    return order
