"""The guarantee of the shield for jobs and bookings, held against its proof."""

import numpy as np
import pytest
from plain_calendar import offer
from plain_shield import KINDS, PlainShield, crowded, fractional_optimum, requests_of

import okp_gym as okp
from baselines import ConstantPrice, PrimalDual, Shielded
from okp_gym.guards.booking_shield import BookingShield, BookingTerms
from okp_gym.guards.tariffs import tariff_for
from okp_gym.kernels.shield.bookings import PACKED, _bound
from okp_gym.problem import Batch

CLOSE = 1 + 1e-9
ADVICE = {
    "always": lambda plain, request, rng: True,
    "never": lambda plain, request, rng: False,
    "random": lambda plain, request, rng: rng.random() < 0.5,
    "spiteful": lambda plain, request, rng: request.value <= plain.cost(request),
}


class Driven:
    """The product's shield, shown one request after another."""

    def __init__(self, instance, terms):
        self.shield = BookingShield(1, terms)
        self.rows = Batch([instance], terms.bounds).requests

    def decide(self, i, fits, wanted):
        self.shield.show(np.arange(1), np.zeros((1, 4)), np.array([fits]), self.rows[i : i + 1])
        actions, _ = self.shield.review(np.array([int(wanted)]))
        return bool(fits and actions[0])

    @property
    def packed(self):
        return self.shield.accounts.totals[0, PACKED]

    @property
    def bound(self):
        return _bound(self.shield.terms.tariff, self.shield.accounts, 0, self.rows[0])


def terms_of(instance, stretch=None):
    traces = okp.Traces([instance])
    limits = okp.Limits.of(traces)
    ratio = stretch and stretch * tariff_for(traces.bounds, limits).ratio
    terms = BookingTerms.of(traces.bounds, limits, ratio)
    return terms, ratio


def plain_for(terms, ratio=None):
    return PlainShield(terms.bounds, terms.limits, terms.tariff.scale, terms.tariff.padding > 0, ratio)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_the_accounts_lie_between_the_optimum_and_the_ratio_after_every_request(kind, seed):
    instance = crowded([seed, KINDS.index(kind)], *kind)
    requests = requests_of(instance)
    optima = [fractional_optimum(requests[: i + 1]) for i in range(len(requests))]
    rng = np.random.default_rng(seed)
    for advise in ADVICE.values():
        for stretch in (None, 2.5):
            terms, ratio = terms_of(instance, stretch)
            plain = plain_for(terms, ratio)
            assert plain.least_ratio == pytest.approx(terms.tariff.ratio)
            driven = Driven(instance, terms)
            for i, request in enumerate(requests):
                wanted = advise(plain, request, rng)
                assert driven.decide(i, plain.fits(request), wanted) == plain.decide(request, wanted)
                packed = plain.packed
                assert driven.packed == pytest.approx(packed)
                assert optima[i] <= driven.bound * CLOSE
                assert driven.bound <= terms.tariff.ratio * packed * CLOSE
                if i % 6 == 5:
                    assert driven.bound == pytest.approx(plain.total(plain.history))


@pytest.mark.parametrize("kind", KINDS)
def test_the_primal_dual_price_accepts_exactly_what_is_worth_its_cost(kind):
    instance = crowded([7, KINDS.index(kind)], *kind)
    requests = requests_of(instance)
    for stretch in (None, 3):
        terms, ratio = terms_of(instance, stretch)
        plain = plain_for(terms, ratio)
        policy = PrimalDual(terms.bounds, terms.limits, ratio)
        desk = okp.Admission(policy, instance.capacity)
        for i, request in enumerate(requests):
            is_worth_it = request.shares.max() <= 1 and request.value > plain.cost(request)
            assert offer(desk, instance, i).accepted == is_worth_it == plain.decide(request, None)
        assert fractional_optimum(requests) <= policy.competitive_ratio * plain.packed
        results = okp.evaluate({"it": policy}, okp.Traces([instance]), time_limit=0)["it"]
        assert results.values[0] == pytest.approx(desk.value)
        assert results.guarantee == policy.competitive_ratio


@pytest.mark.parametrize("kind", KINDS[::2])
def test_no_other_price_has_a_smaller_ratio(kind):
    terms, _ = terms_of(crowded([3, KINDS.index(kind)], *kind))
    timed = kind[1] is not None
    paddings = [padded for padded in (False, True) if (timed if padded else terms.limits.grid or not timed)]
    for padded in paddings:
        for scale in np.geomspace(1e-3, 1e4, 200):
            other = PlainShield(terms.bounds, terms.limits, scale, padded)
            assert terms.tariff.ratio <= other.least_ratio * CLOSE


def played_by_hand(stays, wanted, bounds, limits, scale, padded, **changes):
    """The optimum, the bound and c·V, for requests (start, end, share, value) that are booked at 0."""
    starts, ends, shares, values = np.array(stays).T
    instance = okp.Instance(values, shares, arrivals=starts, durations=ends - starts, booked=0 * starts)
    plain = PlainShield(bounds, limits, scale, padded)
    terms = BookingTerms.of(okp.Bounds(*bounds), limits)
    own = {"scale": scale, "rate": plain.gamma, "ratio": plain.ratio, "overlap": float(plain.kappa), "padding": plain.h}
    assert terms.tariff.cap_ends == pytest.approx(plain.cap_ends) or changes
    driven = Driven(instance, terms._replace(tariff=terms.tariff._replace(**own, **changes)))
    requests = requests_of(instance)
    for i, request in enumerate(requests):
        if driven.decide(i, plain.fits(request), wanted[i]):
            plain.accept(request)
    return fractional_optimum(requests), driven.bound, plain.ratio * driven.packed


def test_the_padding_is_needed():
    """Two cheap groups overlap for a moment, which costs next to nothing and shuts out the dear ones."""
    stays = [(0, 1, 0.1, 0.5)] * 5 + [(0.99, 1.99, 0.1, 0.5)] * 5 + [(0.5, 1.5, 0.1, 10)] * 10
    case = (stays, [True] * 20, (1, 100), okp.Limits(0.1, 100, min_duration=1), 0.3)
    optimum, accounts, promised = played_by_hand(*case, padded=True)
    assert optimum <= accounts <= promised
    optimum, accounts, promised = played_by_hand(*case, padded=False, cap_ends=200.0)
    assert optimum == pytest.approx(100)
    assert promised == pytest.approx(59, abs=0.5)
    assert accounts > promised


def test_the_second_term_of_the_cap_is_needed():
    """The stays across an interval's ends are worth more than it could hold."""
    stays = [(1, 3, 0.5, 1)] * 2 + [(0, 1, 0.5, 0.5)] * 2 + [(3, 5, 0.5, 1)] * 2
    case = (stays, [True] + [False] * 5, (1, 1), okp.Limits(0.5, 2, grid=1), 4.0)
    optimum, accounts, promised = played_by_hand(*case, padded=False)
    assert optimum <= accounts <= promised
    optimum, accounts, _ = played_by_hand(*case, padded=False, cap_ends=0.0)
    assert accounts < optimum == pytest.approx(5)


def test_decisions_do_not_depend_on_where_time_begins():
    instance = crowded(1, 1, "grid", True, count=200)
    traces = okp.Traces([instance])
    policy = Shielded(ConstantPrice(traces.bounds, 0), traces.bounds, limits=okp.Limits.of(traces))
    shifted = [
        okp.Instance(
            instance.values,
            instance.weights,
            instance.capacity,
            arrivals=instance.arrivals + shift,
            durations=instance.durations,
            booked=instance.booked + shift,
        )
        for shift in range(8)
    ]
    results = okp.evaluate({"it": policy, "bare": policy.policy}, okp.Traces(shifted), time_limit=0)
    assert len(set(results["it"].values)) == 1
    assert results["it"].values[0] != results["bare"].values[0]
