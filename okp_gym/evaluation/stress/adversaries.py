"""The instances that the stress test tries on one knapsack. `to_fill` of their heaviest items fill it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.evaluation.stress.dialogues import haggling, rationing
from okp_gym.evaluation.stress.items import JUST_BELOW, SPECK, ItemRun, flood, joined
from okp_gym.evaluation.stress.posted_prices import cheapest_staircases, stops_for
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.worst_case import items_to_fill
from okp_gym.sources.non_decreasing import NonDecreasing

_STEPS = 48


class Trial(NamedTuple):
    """An instance that has been played."""

    ratio: float
    instance: Instance
    packed: Bools


def openings(briefed: AdaptedPolicy, bounds: Bounds, max_weight: float) -> Iterator[Instance]:
    """The instances to start from, for a policy that has been briefed for one episode."""
    to_fill = items_to_fill(max_weight)
    yield from _staircases(bounds, to_fill)
    yield from rationing(briefed, bounds, to_fill)
    yield from _staircases_at_its_price(briefed, bounds, max_weight)
    if briefed.predicted and briefed.is_oracle:
        yield from _thin_at_the_top(bounds, to_fill, briefed.predicted.gamma)


def _staircases(bounds: Bounds, to_fill: int) -> Iterator[Instance]:
    """The paper's family, with even steps, and its like with steps of one ratio, which suit a wide range."""
    family = NonDecreasing(bounds, _STEPS, to_fill)
    for peak in np.linspace(*bounds, 9):
        yield family.instance(float(peak))
    heights = np.geomspace(*bounds, _STEPS + 1)
    for steps in range(2, _STEPS + 2, 2):
        yield joined(ItemRun(np.repeat(heights[: steps + 1], to_fill), 1 / to_fill))


def _staircases_at_its_price(briefed: AdaptedPolicy, bounds: Bounds, max_weight: float) -> Iterator[Instance]:
    window = briefed.fair_window and briefed.fair_window.of_episode(0)
    stops = stops_for(max_weight, window)
    prices = _posted_at(briefed, stops)
    if prices is not None:
        yield from cheapest_staircases(stops, prices, bounds, max_weight)
        return
    to_fill = items_to_fill(max_weight)
    # After the second of these, an item starts at the very end of the window, and still gets the window's price.
    window_end = window.end if window else 0.0
    first_weights = (SPECK, (window_end - SPECK) % (1 / to_fill)) if window_end else (SPECK,)
    for first_weight in first_weights:
        yield from haggling(briefed, bounds, to_fill, max(first_weight, SPECK))


def _posted_at(briefed: AdaptedPolicy, utilizations: Floats) -> Floats | None:
    """Return the prices at these utilizations, if nothing but a price decides for the policy."""
    assert briefed.unbriefed is not None and briefed.briefing is not None
    posting = briefed.posting(1)
    if posting is None or posting.shield or briefed.in_expectation:
        return None
    count = len(utilizations)
    posting = briefed.unbriefed.for_episodes(briefed.briefing.repeated(count)).posting(count)
    with suppress(ValueError, ArithmeticError):  # A user's price may fail where no episode can lead it.
        return None if posting is None else np.asarray(posting.prices(utilizations), float)
    return None


def _thin_at_the_top(bounds: Bounds, to_fill: int, gamma: float) -> Iterator[Instance]:
    """Instances on which the true d*_γ is poor advice: the least that may reach it, and plenty just below it."""
    for top in np.geomspace(*bounds, 4):
        top = min(top * (1 + 1e-6), bounds.high)
        heights = np.geomspace(bounds.low, max(top * JUST_BELOW, bounds.low), _STEPS)
        yield joined(ItemRun(np.repeat(heights, to_fill), 1 / to_fill), flood(top, to_fill, gamma / 2))


def variations(trial: Trial, bounds: Bounds, to_fill: int, rng: np.random.Generator) -> Iterator[Instance]:
    """Instances that keep what the policy bought and then offer a knapsack-full of what it will not."""
    densities = np.clip(trial.instance.densities, *bounds)
    weights = trial.instance.weights
    items = ItemRun(densities, weights)
    bought = ItemRun(densities[trial.packed], weights[trial.packed])
    best_refused = densities[~trial.packed].max(initial=bounds.low)

    def light_item() -> ItemRun:
        """Draw a light item at L.

        In first place it shifts every later utilization, and can strand room that no item fits.
        """
        return ItemRun(np.array([bounds.low]), 1 / to_fill / rng.integers(2, 20))

    for rise in (0.0, *rng.exponential((0.002, 0.02, 0.1))):
        yield joined(bought, flood(min(best_refused * bounds.spread**rise, bounds.high), to_fill))
    cut = int(rng.integers(len(densities))) + 1
    yield joined(ItemRun(densities[:cut], weights[:cut]))
    yield joined(flood(bounds.high, to_fill, rng.uniform(0.01, 0.3)), items)
    yield joined(light_item(), items, flood(bounds.high, to_fill))
    yield joined(light_item(), bought, flood(best_refused, to_fill))
    # The same items, cheaper: a policy that still buys them has paid less for its room.
    cheaper = np.maximum(bought.densities * bounds.spread ** -rng.exponential(0.02), bounds.low)
    yield joined(ItemRun(cheaper, bought.weights), flood(best_refused, to_fill))
