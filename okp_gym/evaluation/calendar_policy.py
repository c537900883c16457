"""Asking a policy about requests on the calendar, under its shield if it has one."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.interface import Offers
from okp_gym.guards.booking_shield import BookingShield
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.protocol import State
from okp_gym.policies.views import check_plays
from okp_gym.problem.shapes import Layout, Problem, Shape


class CalendarPolicy:
    """For some episodes from their start, side by side. The `adviser` is the policy inside any shield."""

    def __init__(self, adapted: AdaptedPolicy, shape: Shape, count: int) -> None:
        self._view = check_plays(adapted, shape)
        terms = adapted.booking_terms
        self.adviser = adapted.adviser
        self.shield = None if terms is None else BookingShield(count, terms)
        self.state: State = None
        shown = Problem.JOBS if self._view.problem is Problem.ITEMS else self._view.problem  # The least of a calendar.
        self.layout = Layout(shown, shape.resources)
        self._rows = np.arange(count)
        self._started = False

    def show(self, offers: Offers) -> Floats:
        """Returns what the policy sees of these offers."""
        obs = np.ascontiguousarray(offers.observations[:, : self._view.columns])
        if self.shield is not None and self._view.shield:
            return self.shield.show(self._rows, obs, offers.fits, offers.requests)
        if self.shield is not None:
            self.shield.note(self._rows, obs, offers.fits, offers.requests)
        return obs

    def ask(self, shown: Floats, deterministic: bool = True) -> Ints:
        starts = np.full(len(shown), not self._started)
        wanted, self.state = self.adviser.predict(shown, self.state, starts, deterministic)
        self._started = True
        return wanted

    def decide(self, shown: Floats, fits: Bools, deterministic: bool = True) -> Bools:
        """Which of the requests last shown are accepted."""
        actions = self.ask(shown, deterministic)
        if self.shield is not None:
            actions, _ = self.shield.review(actions)
        return (actions == 1) & fits

    def quote(self, shown: Floats) -> float | None:
        """The lowest density at which the request last shown would be accepted, if the policy posts prices."""
        advised = self.adviser.quote(shown, self.state)
        return advised if advised is None or self.shield is None else self.shield.quote(float(advised))
