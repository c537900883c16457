"""A shielded desk under random offers, changes and releases, seen only from outside and held against an LP."""

import math

import numpy as np
import pytest
from plain_shield import Request, fractional_optimum

import okp_gym as okp
from baselines import ConstantPrice, PrimalDual, Shielded

BOUNDS = (1, 1000)
ROOMS = 8
LAST_NIGHT = 16


class Hotel:
    """A desk, and what its clerk would write down. A stay is (start, nights, rooms, rate)."""

    def __init__(self, price, alpha, times, seed):
        limits = okp.Limits(2 / ROOMS, 1000 * LAST_NIGHT, **times)
        self.policy = PrimalDual(BOUNDS, limits, alpha=alpha)
        if price is not None:
            self.policy = Shielded(ConstantPrice(BOUNDS, price), BOUNDS, alpha=alpha, limits=limits)
        self.desk = okp.Admission(self.policy, ROOMS)
        self.rng = np.random.default_rng(seed)
        self.now = 0
        self.live = {}
        self.asked = []
        self.booked_value = 0.0
        self.takings = 0.0

    def ask(self, start, nights, rooms, rate):
        self.asked.append(Request(start, start + nights, np.array([rooms / ROOMS]), rate * rooms * nights))
        return self.asked[-1].value

    def arguments(self, start, nights, rooms, rate):
        return {"value": rate * rooms * nights, "weight": rooms, "time": start, "duration": nights, "booked": self.now}

    def offer(self, rate):
        stay = (self.now + int(self.rng.integers(4)), int(self.rng.integers(1, 4)), int(self.rng.integers(1, 3)), rate)
        value = self.ask(*stay)
        decision = self.desk.offer(**self.arguments(*stay))
        if decision.accepted:
            self.live[decision.job] = stay
            self.booked_value += value
            self.takings += value

    def change(self, job, kind):
        start, nights, rooms, rate = old = self.live[job]
        new = {
            "empty": (start, 0, rooms, rate),
            "no rooms": (start, nights, 0, rate),
            "shortened": (start, nights - 1, rooms, rate),
            "begins later": (start + 1, nights - 1, rooms, rate),
            "fewer rooms": (start, nights, rooms - 1, rate),
            "dearer": (start, nights, rooms, min(rate * 30, 1000)),
            "cheaper": (start, nights, rooms, max(rate / 30, 1)),
            "moved": (self.now + int(self.rng.integers(4)), nights, rooms, rate),
            "longer": (start, min(nights + 1, 4), rooms, rate),
        }[kind]
        has_begun = start <= self.now and kind in ("empty", "shortened", "longer")
        if new == old or (start < self.now and not has_begun):
            return
        accepted = self.desk.change(job, **self.arguments(*new)).accepted
        assert accepted or kind in ("cheaper", "moved", "longer")
        if kind not in ("empty", "shortened"):  # A stay that only ends sooner is no request.
            value = self.ask(start + nights, 1, rooms, rate) if has_begun else self.ask(*new)
            self.booked_value += accepted * value
        if accepted:
            self.live[job] = new
            self.takings += math.prod(new[1:]) - math.prod(old[1:])

    def step(self, rate):
        self.now += int(self.rng.random() < 0.1 and self.now < LAST_NIGHT - 8)
        self.forget_past()
        if not self.live or self.rng.random() < 0.5:
            self.offer(rate)
            return
        job = list(self.live)[self.rng.integers(len(self.live))]
        if self.rng.random() < 0.15:
            self.desk.release(job, self.now)
            del self.live[job]
            return
        kinds = [
            "empty",
            "no rooms",
            "shortened",
            "begins later",
            "fewer rooms",
            "dearer",
            "cheaper",
            "moved",
            "longer",
        ]
        self.change(job, self.rng.choice(kinds))

    def forget_past(self):
        self.live = {job: stay for job, stay in self.live.items() if stay[0] + stay[1] > self.now and stay[1] * stay[2]}

    def rooms_taken(self, night):
        return sum(rooms for start, nights, rooms, _ in self.live.values() if start <= night < start + nights)

    def check(self):
        self.desk.offer(0, 0, booked=self.now, time=self.now, duration=1)  # It moves the desk's clock.
        assert self.desk.utilization == pytest.approx(self.rooms_taken(self.now) / ROOMS)
        assert self.desk.value == pytest.approx(self.takings)
        for night in range(self.now, self.now + 8):
            free = ROOMS - self.rooms_taken(night)
            assert free >= 0
            assert self.desk.price(free, time=night, duration=1) < math.inf
            assert self.desk.price(free + 0.5, time=night, duration=1) == math.inf
        assert fractional_optimum(self.asked) <= self.policy.competitive_ratio * self.booked_value * (1 + 1e-9)


@pytest.mark.parametrize("times", [{"grid": 1}, {"min_duration": 1}], ids=["grid", "free"])
@pytest.mark.parametrize(("price", "alpha"), [(None, 0), (None, 0.5), (1, 0), (1000, 0.25), (30, 0.5)])
def test_the_room_and_the_guarantee_hold_after_every_call(price, alpha, times, tmp_path):
    for seed in range(2):
        hotel = Hotel(price, alpha, times, seed)
        for call in range(70):
            hotel.step(rate=1 if call < 35 else 1000 ** hotel.rng.uniform(0.7, 1))
            hotel.check()
            if call % 20 == 0:
                hotel.desk.save(tmp_path / "desk.json")
                hotel.desk = okp.Admission.restore(tmp_path / "desk.json", hotel.policy)
