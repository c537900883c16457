"""The Bellman policy with a fair window."""

import itertools
import math
import pickle
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from reference import make, of_densities, step_through

import okp_gym as okp
from baselines import Bellman
from okp_gym.sources.protocol import ItemLaw

SOURCE = okp.PowerLaw(items=60, max_weight=0.2)


@dataclass(frozen=True)
class Tiny:
    items: int
    units: int
    sizes: tuple[int, ...]
    densities: tuple[float, ...]
    bounds = (1, 100)

    def sample(self, rng):
        return of_densities(rng.choice(self.densities, self.items), rng.choice(self.sizes, self.items) / self.units)

    def item_law(self):
        return ItemLaw(self.items, self.units, 1 / self.units, self.sizes, np.array(self.densities, float))

    def every_episode(self):
        kinds = list(itertools.product(self.densities, self.sizes))
        episodes = (np.array(items, float).T for items in itertools.product(kinds, repeat=self.items))
        return okp.Traces([of_densities(densities, sizes / self.units) for densities, sizes in episodes], self.bounds)

    def most_value(self, alpha, price):
        """The most that a policy can expect if it asks this price in the window, by trying every other decision."""

        @cache
        def to_come(seen, used):
            if seen == self.items:
                return 0.0
            outcomes = []
            for size, density in itertools.product(self.sizes, self.densities):
                rejecting = to_come(seen + 1, used)
                if used + size > self.units:
                    outcomes.append(rejecting)
                    continue
                accepting = density * size / self.units + to_come(seen + 1, used + size)
                if Fraction(used + size, self.units) <= Fraction(str(alpha)):
                    outcomes.append(accepting if density >= price else rejecting)
                else:
                    outcomes.append(max(accepting, rejecting))
            return sum(outcomes) / len(outcomes)

        return to_come(0, 0)

    def most_value_at_any_price(self, alpha):
        return max(self.most_value(alpha, price) for price in (*self.densities, math.inf))


@pytest.fixture(scope="module")
def fair():
    return Bellman(SOURCE, alpha=0.66)


@pytest.mark.parametrize("alpha", [0, 0.05, 0.3, 0.45, 0.6, 0.7, 1])
def test_over_every_episode_it_earns_the_most_that_one_price_allows(alpha):
    source = Tiny(items=4, units=10, sizes=(3, 4), densities=(1, 3, 4, 9))
    best = source.most_value_at_any_price(alpha)
    policy = Bellman(source, alpha)
    played = okp.evaluate({"it": policy}, source.every_episode())["it"]
    assert (policy.expected_value, played.values.mean()) == pytest.approx((best, best), rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_many_prices(seed):
    densities = 100 ** np.random.default_rng(seed).random(60)
    source = Tiny(items=6, units=5, sizes=(1, 2), densities=tuple(densities))
    policy = Bellman(source, 0.8)
    best = source.most_value_at_any_price(0.8)
    assert (policy.expected_value, source.most_value(0.8, policy.price)) == pytest.approx((best, best), rel=1e-12)


def test_it_rejects_everything_in_the_window_where_that_is_best():
    """A small item shuts out one that fills the knapsack, and the window cannot tell them apart by density."""
    source = Tiny(items=3, units=10, sizes=(1, 10), densities=(1,))
    policy = Bellman(source, 0.1)
    assert (policy.price, policy.expected_value) == (math.inf, pytest.approx(1 - 1 / 2**3))
    assert okp.evaluate({"it": policy}, source.every_episode())["it"].values.mean() == pytest.approx(7 / 8)


def test_its_window_is_proven_and_it_earns_what_it_expects(fair):
    played = okp.evaluate({"it": fair}, SOURCE, 2000, seed=1)["it"]
    assert (played.claims.window, played.claims.window_is_proven) == ((0, 0.66), True)
    assert "[0, 0.66]" in played.claims.about
    assert not played.violations.any()
    assert abs(played.values.mean() - fair.expected_value) < 4 * played.values.std() / 2000**0.5


def test_it_passes_the_audit_that_the_plain_policy_fails(fair):
    found = okp.audit(fair, SOURCE, quick=True)
    assert (found.fair, found.window, found.probes > 0) == (True, (0, 0.66), True)
    assert not okp.audit(Bellman(SOURCE), SOURCE, 0.66, quick=True).fair


def test_it_keeps_its_price_in_an_environment(fair):
    env = okp.CTIFPenalty(make(SOURCE), 0.66, price=fair.price)
    assert not any(info["ctif_violation"] for seed in range(10) for info in step_through(env, fair, seed=seed))


def test_a_desk_quotes_its_price_up_to_the_very_edge_of_the_window(fair):
    desk = okp.Admission(fair)
    assert [desk.price(0.0123, progress=progress) for progress in (0, 0.5, 0.99)] == [fair.price] * 3
    assert not desk.offer(0.999 * fair.price * 0.6, 0.6, progress=0.9).accepted
    assert desk.offer(fair.price * 0.6, 0.6, progress=0.9).accepted
    # Both weights round to the same step of the table. Room is worth nothing after the last item.
    assert [desk.price(weight, progress=0.99) for weight in (0.06, 0.0601)] == [fair.price, SOURCE.bounds.low]


def test_a_pickle_keeps_the_window(fair):
    copy = pickle.loads(pickle.dumps(fair))
    assert (copy.fair_window, copy.price, copy.about) == (fair.fair_window, fair.price, fair.about)


def test_without_a_window_it_claims_none():
    for policy in (Bellman(SOURCE), Bellman(SOURCE, 0)):
        assert (policy.fair_window, policy.price) == (None, None)


@pytest.mark.parametrize("alpha", [-0.1, 1.5, math.nan, "0.5", None])
def test_a_bad_alpha_is_refused(alpha):
    with pytest.raises(ValueError, match="alpha must be a number from 0 to 1"):
        Bellman(SOURCE, alpha)
