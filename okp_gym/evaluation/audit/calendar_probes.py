"""The audit's episodes for jobs and bookings, in which lead times, durations and resources vary too."""

from dataclasses import replace

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.evaluation.audit.probes import Prober, Scene, Setting
from okp_gym.evaluation.stress.allowed_requests import AllowedRequests, Requests
from okp_gym.guards.limits import limits_of
from okp_gym.kernels.rules import TIE
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.problem.bounds import density_at
from okp_gym.problem.instance import Instance
from okp_gym.problem.ranges import packable
from okp_gym.problem.shapes import Shape
from okp_gym.problem.window import Window
from okp_gym.sources.traces import Traces

_ANY_PRICE = 1e200


class CalendarProber(Prober):
    """Requests resemble those of the source. Under a shield, mixed episodes keep to its limits, so that they replay."""

    def __init__(self, policy: AdaptedPolicy, setting: Setting, rng: np.random.Generator) -> None:
        super().__init__(policy, setting, rng)
        reference = setting.reference
        terms = policy.booking_terms
        seen = limits_of(Traces([reference], self.bounds, clip=True)) if terms is None else terms.limits
        ahead = Shape.of(reference).ahead
        loose = replace(seen, max_weight=self._heaviest, max_price=_ANY_PRICE, max_price_by_size=None)
        self._loose = AllowedRequests(self.bounds, loose, ahead)
        self._allowed = self._loose if terms is None else AllowedRequests(self.bounds, seen, ahead)
        self._usual = self._loose.requests(reference).only(packable(reference))

    def scene(self, utilization: float, window: Window, poor: bool) -> Scene:
        return super().scene(utilization, window, poor)._replace(stay=self._seed())

    def _instance(self, levels: Floats, weights: Floats, stay: int | None = None) -> Instance:
        """Make an episode of requests with these levels. A weight is the request's largest share."""
        allowed = self._allowed if stay is None else self._loose
        count = len(levels)
        if stay is None:
            requests = self._scattered(count, self.rng)
        else:
            requests = self._scattered(1, np.random.default_rng(stay)).only(np.zeros(count, np.int64))
        shares = requests.shares * np.minimum(weights, allowed.limits.max_weight)[:, None]
        densities = density_at(levels, self.bounds)
        durations = np.minimum(requests.durations, allowed.stays_at(densities, shares))
        requests = requests._replace(densities=densities, shares=shares, durations=durations)
        # What would pay too much even for the shortest stay is offered at L, which is one of the levels.
        is_cut = allowed.instance(requests).densities < densities * (1 - TIE)
        return allowed.instance(requests._replace(densities=np.where(is_cut, self.bounds.low, densities)))

    def _scattered(self, count: int, rng: np.random.Generator) -> Requests:
        """Draw requests that each have a largest share of 1.

        They crowd onto a few resources and a few stays' time, so that loads rise.
        """
        usual = self._usual

        def drawn(lengths: Ints) -> Ints:
            return np.rint(rng.choice(lengths, count) * np.exp(rng.normal(0, 0.7))).astype(np.int64)

        kinds = usual.shares[rng.integers(len(usual.shares), size=rng.choice([1, 3, count]))]
        shares = kinds[rng.integers(len(kinds), size=count)]
        durations = np.maximum(drawn(usual.durations), self._loose.shortest)
        period = int(durations.mean() * rng.uniform(0, 4)) + 1
        lead = int(drawn(usual.arrivals - usual.booked)[0])
        booked = np.sort(rng.integers(period + lead, size=count))
        arrivals = booked
        if self._loose.shape.ahead:
            arrivals = np.maximum(lead + rng.integers(period, size=count), booked)
        return Requests(np.empty(count), shares / shares.max(axis=1, keepdims=True), booked, arrivals, durations)
