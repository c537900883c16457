"""Desks whose stays are released and changed, held against the shield's proof and a plain list of stays."""

import copy
import json
import pickle
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plain_shield import KINDS, PlainShield, Request, crowded, fractional_optimum, requests_of

import okp_gym as okp
from baselines import ZCL, ConstantPrice, PrimalDual, Shielded
from okp_gym.kernels.bookings.occupancy import SHARES
from okp_gym.kernels.shield.bookings import PACKED, _bound

CLOSE = 1 + 1e-9
WIDE = (0.25, 400)
RELEASE = Path(__file__).parents[2] / "compatibility" / "release-0.3.0"


def accounts_of(desk):
    """V and the bound."""
    shield = desk._bookings._policy.shield
    request = np.zeros(SHARES + shield.terms.limits.resources)
    return shield.accounts.totals[0, PACKED], _bound(shield.terms.tariff, shield.accounts, 0, request)


class Day:
    """A desk and the plain shield, given the same requests. Every capacity is 1, and `asked` is what the LP sees."""

    def __init__(self, kind, alpha, price, seed):
        self.resources, self.time, self.ahead = kind
        instance = crowded([seed, KINDS.index(kind)], *kind, count=26)
        self.requests = requests_of(instance)
        self.moments = (
            instance.booked if self.ahead else [request.start for request in self.requests] if self.time else [0] * 26
        )
        times = {"grid": {"grid": 1.0}, "free": {"min_duration": 1.0}, None: {}}[self.time]
        limits = okp.Limits(0.6, 1e5, resources=self.resources, **times)
        self.price = price
        self.policy = PrimalDual(WIDE, limits, alpha=alpha)
        if price is not None:
            self.policy = Shielded(ConstantPrice(WIDE, price), WIDE, alpha=alpha, limits=limits)
        tariff = self.policy.booking_terms.tariff
        self.plain = PlainShield(WIDE, limits, tariff.scale, tariff.padding > 0, alpha=alpha)
        self.desk = okp.Admission(self.policy, [1.0] * self.resources)
        self.asked = []
        self.stays = {}
        self.value = 0.0
        self.in_window = 0

    def arguments(self, request, **booked):
        times = {"time": request.start, "duration": request.end - request.start, **booked} if self.time else {}
        return {"value": request.value, "weight": request.shares, **times}

    def expected(self, request, name):
        self.asked.append(request)
        density = request.value / max(request.shares.sum() * (request.end - request.start), 1e-300)
        windowed = self.plain.in_window(request)
        accepted = self.plain.decide(request, None if self.price is None else density >= self.price, name)
        self.in_window += windowed
        assert accepted or not windowed
        return accepted

    def offer(self, name, request, now):
        accepted = self.desk.offer(job=name, **self.arguments(request, **({"booked": now} if self.ahead else {})))[0]
        assert accepted == self.expected(request, name)
        if accepted:
            self.stays[name] = request
            self.value += request.value

    def release(self, name, now):
        self.desk.release(name, now)
        del self.stays[name], self.plain.live[name]

    def change(self, name, now, rng):
        old = self.stays[name]
        length = old.end - old.start
        has_begun = self.time and old.start <= now
        if not has_begun:
            shift = int(rng.integers(3)) if self.time else 0
            new = Request(old.start + shift, old.end + shift, old.shares * 0.9, old.value * rng.uniform(0.7, 1.3))
            parts = self.plain.live.pop(name)
            accepted = self.expected(new, name)
            if not (accepted or shift) and new.value >= 0.9 * old.value:  # It lies inside, at no lower rate.
                parts = [(one._replace(shares=new.shares), kind) for one, kind in parts]
                accepted = True
            self.plain.live.setdefault(name, parts)
        elif rng.random() < 0.5 and length >= 2:
            new = old._replace(end=old.end - 1, value=old.value / 2)
            parts = [(one._replace(end=min(one.end, new.end)), kind) for one, kind in self.plain.live[name]]
            self.plain.live[name] = [(one, kind) for one, kind in parts if one.end > one.start]
            accepted = True
        else:
            new = old._replace(end=old.end + 2, value=old.value / length * (length + 2) * 1.1)
            accepted = self.expected(Request(old.end, new.end, old.shares, new.value * 2 / (length + 2)), name)
        assert self.desk.change(name, **self.arguments(new, booked=now)).accepted == accepted
        if accepted:
            self.stays[name] = new
            self.value += new.value - old.value

    def check(self, now):
        for stay in self.stays.values():
            moment = max(stay.start, now)
            load = sum(one.shares for one in self.stays.values() if one.start <= moment < one.end)
            assert np.max(load) <= CLOSE
        packed, bound = accounts_of(self.desk)
        assert self.desk.value == pytest.approx(self.value)
        assert packed == pytest.approx(self.plain.packed)
        assert fractional_optimum(self.asked) <= bound * CLOSE
        assert bound <= self.policy.competitive_ratio * packed * CLOSE


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("alpha", "price"), [(0, 0), (0.3, None), (0.3, 30), (0.2, 0)])
def test_the_window_the_capacity_and_the_proof_hold_after_every_request(kind, alpha, price, tmp_path):
    day = Day(kind, alpha, price, seed=int(10 * alpha))
    rng = np.random.default_rng(KINDS.index(kind))
    for name, (request, now) in enumerate(zip(day.requests, day.moments, strict=True)):
        day.offer(name, request, now)
        day.check(now)
        running = [one for one, stay in day.stays.items() if stay.end > now]
        if running and rng.random() < 0.7:
            chosen = rng.choice(running)
            day.release(chosen, now) if rng.random() < 0.4 else day.change(chosen, now, rng)
            day.check(now)
        if name % 3 == 0:
            day.desk.save(tmp_path / "desk.json")
            day.desk = okp.Admission.restore(tmp_path / "desk.json", day.policy)
    assert accounts_of(day.desk)[1] == pytest.approx(day.plain.total(day.plain.history))
    assert day.in_window or not (alpha == 0.3 and day.time)


class Flawed(PlainShield):
    """The plain shield without one term of the rule."""

    def __init__(self, flaw, alpha):
        limits = okp.Limits(0.1, 100, grid=1)
        scale = PrimalDual((1, 100), limits, alpha=alpha).booking_terms.tariff.scale
        super().__init__((1, 100), limits, scale, False, alpha=alpha)
        self.flaw = flaw
        if flaw == "γ goes by 1 - ε":
            self.gamma *= (0.9 - alpha) / 0.9

    def accept(self, request, windowed=False, name=None):
        if windowed and self.flaw == "the window makes no entry":
            self.entries[request.start] = 0.0
        super().accept(request, windowed and self.flaw != "the window is added to z", name)

    def release(self, name):
        del self.live[name]
        if self.flaw == "z falls":
            self.history = [self.held(outside_only=True)]


def nights(*densities):
    return [Request(0, 1, np.array([0.1]), 0.1 * density) for density in densities]


@pytest.mark.parametrize(
    ("flaw", "alpha", "requests", "releases"),
    [
        ("γ goes by 1 - ε", 0.7, nights(*[1] * 7, 100, 100, 100, *[100] * 10), False),
        ("the window makes no entry", 0.5, nights(50), False),
        ("the window is added to z", 0.7, nights(*[1] * 7), False),
        ("z falls", 0, nights(*np.repeat(np.geomspace(1, 50, 40), 3)), True),
    ],
)
def test_each_term_of_the_rule_is_needed(flaw, alpha, requests, releases):
    def proof_holds(shield):
        for name, request in enumerate(requests):
            worth_it = request.value > shield.cost(request)
            if worth_it and not shield.fits(request):  # The proof's first step.
                return False
            shield.decide(request, None, name)
        for name in list(shield.live) if releases else ():
            shield.release(name)
        bound = shield.total(shield.history)
        return fractional_optimum(requests) <= bound * CLOSE and bound <= shield.ratio * shield.packed * CLOSE

    assert proof_holds(Flawed(None, alpha))
    assert not proof_holds(Flawed(flaw, alpha))


@pytest.mark.parametrize("epsilon", [0.01, 0.1])
@pytest.mark.parametrize("alpha", [0.33, 0.66])
def test_a_window_costs_what_a_smaller_capacity_would(epsilon, alpha):
    """c(α, ε) = c(0, ε/(1 - α))/(1 - α)."""
    limits = okp.Limits(epsilon, 5000, grid=1)
    smaller = PrimalDual((1, 100), replace(limits, max_weight=epsilon / (1 - alpha))).competitive_ratio
    assert PrimalDual((1, 100), limits, alpha=alpha).competitive_ratio == pytest.approx(smaller / (1 - alpha))


def hotel(rooms=50, alpha=0.0):
    return okp.Admission(PrimalDual((50, 500), okp.Limits(1 / rooms, 5000, grid=1), alpha=alpha), rooms)


def test_cancellations_do_not_raise_the_price():
    desk = hotel()
    night = {"booked": 0, "time": 10, "duration": 1}
    prices = []
    for _ in range(200):
        decision = desk.offer(100, 1, **night)
        assert decision.accepted
        desk.release(decision.job)
        prices.append(desk.price(1, **night))
    assert prices == pytest.approx([prices[0]] * 200)


def plain_desk(rooms=2):
    desk = okp.Admission(ConstantPrice((1, 1000), 10), rooms)
    assert desk.offer(60, 1, booked=0, time=5, duration=3, job="Ada").accepted
    return desk


def test_a_refused_or_faulty_change_leaves_the_guest_the_room():
    desk = plain_desk(rooms=1)
    assert desk.offer(20, 1, booked=0, time=9, duration=1).accepted
    assert desk.change("Ada", 90, 1, time=7, duration=3) == (False, np.inf, False)
    assert desk.change("Ada", 9, 1, time=4, duration=3) == (False, 10, True)
    for wrong, message in (({"value": 1e9}, "bounds"), ({"time": -1}, "no later"), ({"duration": None}, "both")):
        with pytest.raises(ValueError, match=message):
            desk.change("Ada", **{"value": 60, "weight": 1, "time": 4, "duration": 3} | wrong)
    assert [desk.price(1, time=night, duration=1) for night in range(4, 9)] == [10, np.inf, np.inf, np.inf, 10]
    assert (desk.value, desk.offers) == (80, 2)


def test_a_change_may_use_the_guests_own_room_and_counts_once():
    desk = plain_desk(rooms=1)
    assert desk.change("Ada", 70, 1, booked=1, time=6, duration=3) == (True, 10, True)
    assert [desk.price(1, time=night, duration=1) for night in (5, 6, 8, 9)] == [10, np.inf, np.inf, 10]
    assert desk.value == 70


def test_a_change_that_alters_nothing_does_nothing():
    desk = hotel()
    desk.offer(300, 1, booked=0, time=5, duration=3)
    before = pickle.dumps(desk)
    assert desk.change(0, 300, 1, booked=6, time=5, duration=3).accepted
    assert pickle.dumps(desk) == before


def test_a_guest_in_the_house_can_only_stay_longer_or_shorter():
    desk = plain_desk(rooms=1)
    assert not desk.change("Ada", 36, 1, booked=6, time=5, duration=4).accepted  # The added night would pay 9.
    assert desk.change("Ada", 100, 1, booked=6, time=5, duration=5).accepted
    assert [desk.price(1, time=night, duration=1) for night in (9, 10)] == [np.inf, 10]
    for other in ({"time": 6}, {"weight": 0.5}, {"value": 120}):
        with pytest.raises(ValueError, match="has begun"):
            desk.change("Ada", **{"value": 100, "weight": 1, "time": 5, "duration": 5} | other)
    assert desk.change("Ada", 40, 1, time=5, duration=2).accepted
    assert [desk.price(1, time=night, duration=1) for night in (6, 7)] == [np.inf, 10]
    assert desk.value == 40
    with pytest.raises(ValueError, match="no job 'Ada' is running"):
        desk.change("Ada", 60, 1, booked=7, time=5, duration=3)


@pytest.mark.parametrize(
    ("times", "duration", "limit"), [({"min_duration": 2}, 4, "min_duration"), ({"grid": 1}, 2.5, "grid")]
)
def test_a_shield_holds_the_added_or_remaining_time_to_its_limits(times, duration, limit):
    desk = okp.Admission(PrimalDual((1, 100), okp.Limits(0.5, 500, **times)), 2)
    desk.offer(30, 1, time=0, duration=3)
    with pytest.raises(ValueError, match=f"limit {limit}="):
        desk.change(0, 30, 1, booked=1, time=0, duration=duration)


def test_threads_that_change_stays_never_lose_or_double_a_room():
    desk = okp.Admission(ConstantPrice((1, 1000), 1), 10)
    for guest in range(15):
        assert desk.offer(5, 1, booked=0, time=1 + guest % 2, duration=1).accepted
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda turn: desk.change(turn % 15, 5, 1, time=1 + turn // 7 % 2, duration=1), range(600)))
    finally:
        sys.setswitchinterval(usual)
    free = sum(desk.offer(5, 1, booked=0, time=1 + turn % 2, duration=1).accepted for turn in range(20))
    assert (free, desk.value) == (5, 100)


def test_names_may_be_numpys_and_an_unnamed_offer_is_always_decided(tmp_path):
    desk = okp.Admission(ConstantPrice((1, 10), 1), 10)
    stay = {"time": 0, "duration": 1}
    names = [desk.offer(2, 1, job=job, **stay).job for job in (np.int64(1), None, None, np.float64(7), np.str_("a"))]
    assert names == [1, "offer 1", 2, 7, "a"]
    assert "offer NUMBER" in desk.notes[0]
    desk.save(tmp_path / "desk.json")
    desk = okp.Admission.restore(tmp_path / "desk.json", ConstantPrice((1, 10), 1))
    for name in names:
        desk.release(name)
    assert desk.utilization == 0
    for job in (1.5, np.nan, (1,)):
        with pytest.raises(ValueError, match="whole number or text"):
            desk.offer(2, 1, job=job, **stay)
    assert copy.deepcopy(desk.offer(2, 1, **stay)).job == 5


@pytest.mark.parametrize("kind", ["nights", "hours", "flights"])
def test_the_stays_of_an_older_desk_can_be_released_and_changed(kind):
    release = runpy.run_path(str(RELEASE.parent / "release.py"))

    source = release["calendars"]()[kind]
    policy = PrimalDual(source.bounds, okp.Limits.of(source))
    desk = okp.Admission.restore(RELEASE / f"desk-{kind}-primal-dual.json", policy)
    asked = source.sample(np.random.default_rng(7))
    value = desk.value
    for job in list(desk._bookings.calendar.stays):
        stay = {} if kind == "flights" else {"time": asked.arrivals[job], "duration": asked.durations[job]}
        assert desk.change(job, asked.values[job], asked.weights[job], **stay) == (True, 0, True)
        desk.release(job)
    assert desk.value == value
    assert "did not save each stay's value" in desk.notes[0]
    shield = desk._bookings._policy.shield
    edges, amounts, _ = shield.accounts.calendar
    ahead = edges[0, 1:] >= desk._bookings.calendar.now + shield.terms.tariff.padding
    assert amounts[0, ahead, : asked.weights[0].size].any()
    assert amounts[0, ahead, -asked.weights[0].size :] == pytest.approx(0, abs=1e-12)


def test_a_stay_that_lies_ahead_can_always_be_shortened_at_its_own_rate():
    desk = okp.Admission(ZCL((10, 1000)), 4)
    assert desk.offer(30, 1, booked=0, time=5, duration=3, job="early").accepted
    assert desk.offer(6000, 2, booked=0, time=5, duration=3).accepted
    assert not desk.offer(20, 1, booked=0, time=5, duration=2).accepted
    assert desk.change("early", 20, 1, time=5, duration=2).accepted
    assert desk.offer(2000, 2, booked=0, time=7, duration=1).accepted


def test_a_window_does_not_hide_that_the_policy_is_another(tmp_path):
    def policy(price):
        return Shielded(ConstantPrice((50, 500), price), (50, 500), alpha=0.5, limits=okp.Limits(0.02, 5000, grid=1))

    desk = okp.Admission(policy(120), 50)
    desk.offer(200, 1, booked=0, time=5, duration=1)
    desk.save(tmp_path / "desk.json")
    with pytest.raises(ValueError, match="another policy"):
        okp.Admission.restore(tmp_path / "desk.json", policy(300))


HALF_FAIR = PrimalDual((1, 1000), okp.Limits(0.05, 3000, min_duration=1), alpha=0.5)


def twenty_rooms(**options):
    return okp.Admission(HALF_FAIR, 20, **options)


@pytest.mark.parametrize("nothing", [{"duration": 0}, {"weight": 0}, {"duration": 0, "time": 30}])
@pytest.mark.parametrize("value", [0, 1])
def test_a_stay_that_is_changed_to_nothing_gives_its_room_back(nothing, value):
    desk = twenty_rooms()
    for job in range(20):
        stay = {"value": 1, "weight": 1, "booked": 0, "time": 5, "duration": 1}
        assert desk.offer(**stay).accepted
        assert desk.change(job, **stay | nothing | {"value": value}).accepted
        with pytest.raises(ValueError, match="no job"):
            desk.release(job)
    assert desk.value == 20 * value
    assert desk.price(20, time=4, duration=3) < np.inf
    assert all(desk.offer(1000, 1, booked=0, time=5, duration=1).fits for _ in range(20))
    assert desk.value >= 10_000  # The window takes half of the rooms.


@pytest.mark.parametrize("booked", [0, 6], ids=["ahead", "begun"])
@pytest.mark.parametrize(
    ("value", "duration", "breach"),
    [(1e9, 2, "bounds"), (5, 0.5, "min_duration"), (0, 0.5, "min_duration"), (4000, 5, "max_price")],
)
def test_a_changed_stay_is_checked_as_an_offer_is(booked, value, duration, breach):
    desk, clipping = twenty_rooms(), twenty_rooms(clip=True)
    for one in (desk, clipping):
        one.offer(30, 1, booked=0, time=5, duration=3)
    if value or booked:
        with pytest.raises(ValueError, match=breach):
            desk.change(0, value, 1, booked=booked, time=5, duration=duration)
        clipping.change(0, value, 1, booked=booked, time=5, duration=duration)
        assert "void" in clipping.notes[0]
    else:  # What is worthless is refused, as an offer would be.
        assert not desk.change(0, value, 1, booked=booked, time=5, duration=duration).accepted
    assert (desk.value, desk.price(20, time=7, duration=1)) == (30, np.inf)


@pytest.mark.parametrize(
    ("value", "rooms", "time", "nights"), [(200, 2, 6, 2), (100, 2, 6, 1), (150, 1, 5, 3), (301, 2, 5, 3)]
)
def test_any_stay_inside_the_old_one_is_granted_at_no_lower_rate(value, rooms, time, nights):
    desk = okp.Admission(PrimalDual((50, 500), okp.Limits(0.04, 5000, grid=1)), 50)
    assert desk.offer(300, 2, booked=0, time=5, duration=3, job="early").accepted
    others = sum(desk.offer(1500, 1, booked=0, time=5, duration=3).accepted for _ in range(48))
    assert not desk.offer(value, rooms, booked=0, time=time, duration=nights).accepted
    assert desk.change("early", value, rooms, time=time, duration=nights).accepted
    for night in (5, 6, 7):
        free = 50 - others - rooms * (time <= night < time + nights)
        assert desk.price(free, time=night, duration=1) < desk.price(free + 1, time=night, duration=1) == np.inf


def test_a_name_that_was_sold_on_one_knapsack_is_sold_again_with_a_warning(tmp_path, caplog):
    policy = ConstantPrice((1, 100), 10)
    desk = okp.Admission(policy, 10)
    assert [desk.offer(value, 4, job="a").accepted for value in (20, 60)] == [False, True]
    assert desk.notes == []
    desk.save(tmp_path / "desk.json")
    for again in (okp.Admission.restore(tmp_path / "desk.json", policy), copy.deepcopy(desk), desk):
        caplog.clear()
        assert (again.offer(60, 4, job="a").accepted, again.value) == (True, 120)
        assert "'a' was accepted before" in again.notes[0]
        assert again.notes[0] in caplog.text


@pytest.mark.parametrize(("alpha", "accepted"), [(0.5, False), (0.55, True)])
def test_the_window_goes_by_the_highest_load_plus_the_largest_share(alpha, accepted):
    limits = okp.Limits(0.15, 1e4, resources=2)
    desk = okp.Admission(Shielded(ConstantPrice((1, 100), 100), (1, 100), 1e4, alpha, limits=limits), [1, 1])
    assert all(desk.offer(0.15, [0, 0.15]).accepted for _ in range(3))
    assert desk.offer(0.11, [0.10, 0.01]).accepted == accepted


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda saved: saved["settings"].update(capacity=10), "booked for a capacity of 20"),
        (lambda saved: saved["bookings"]["shield"].update(totals=None), "desk.json is damaged"),
        (lambda saved: saved.update(offers=None), "desk.json is damaged"),
        (lambda saved: saved.update(value="x"), "desk.json is damaged"),
    ],
)
def test_an_edited_desk_is_refused(tmp_path, edit, message):
    desk, file = twenty_rooms(), tmp_path / "desk.json"
    desk.offer(30, 1, booked=0, time=5, duration=3)
    desk.save(file)
    saved = json.loads(file.read_text())
    edit(saved)
    file.write_text(json.dumps(saved))
    with pytest.raises(ValueError, match=message):
        okp.Admission.restore(file, HALF_FAIR)
