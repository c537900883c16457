"""A policy answering real requests, one at a time, with no environment."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.kernels import rules
from okp_gym.policies.player import Player, PolicyLike, State
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance, breaks_bounds, breaks_weight


class Decision(NamedTuple):
    """The answer to one request, and the price that it was held to: None if the policy posts none."""

    accepted: bool
    price: float | None
    fits: bool


class Admission:
    """One knapsack, filled by live requests in the user's own units.

    `bounds` default to the policy's. `horizon` is the number of requests expected, for agents that trained
    with it in view. `history` and `context` go to the policy's predictor, and `seed` fixes a random price.

    >>> from baselines import ECT
    >>> desk = Admission(ECT((1, 100), alpha=0.5), capacity=200)
    >>> desk.offer(value=30, weight=10)
    Decision(accepted=True, price=1.0, fits=True)
    >>> desk.utilization
    0.05
    """

    def __init__(
        self,
        policy: PolicyLike,
        capacity: float = 1.0,
        *,
        bounds: tuple[float, float] | None = None,
        horizon: int | None = None,
        history: Sequence[Instance] = (),
        context: Sequence[float] = (),
        seed: int | None = None,
        clip: bool = False,
    ) -> None:
        policy = Player.of(policy)
        bounds = policy.bounds if bounds is None else bounds
        if bounds is None:
            raise ValueError("this policy does not know its bounds: pass the bounds=(L, U) that it trained with")
        self.bounds, self.capacity = Bounds.of(bounds), checks.positive("capacity", capacity)
        player = Player.unwrapped(policy, self.bounds)
        if horizon is None and player.needs_horizon:
            raise ValueError("this policy counts on knowing the horizon: pass horizon=, the requests expected")
        self._settings: dict[str, Any] = {
            "capacity": self.capacity,
            "bounds": self.bounds,
            "horizon": None if horizon is None else checks.whole("horizon", horizon),
            "context": [float(number) for number in context],
            "seed": int(np.random.default_rng().integers(2**31)) if seed is None else checks.whole("seed", seed, 0),
            "clip": bool(clip),
        }
        self._player = player.for_episodes(
            Briefing(1, None, history, context, seed=self._settings["seed"], clip=bool(clip))
        )
        self._posts_by_utilization, self._started = self._player.posting(1) is not None, False
        self._log: list[tuple[int, float, float, bool]] = []
        self._state: State = None
        self._used = self.offers = 0
        self.value = 0.0

    @property
    def utilization(self) -> float:
        return rules.utilization(self._used)

    def price(self, weight: float | None = None) -> float | None:
        """The lowest density that would be accepted now, for this weight or a very small one.

        It is infinite where the weight does not fit, and None for a policy that posts no price.
        """
        if weight == 0:
            return 0.0
        share = 1e-9 if weight is None else checks.positive("weight", weight) / self.capacity
        if not self._fits(share):
            return math.inf
        price = self._player.quote(self._observe(0.0, share), self._state)
        return None if price is None else max(float(price), self.bounds.low)

    def offer(self, value: float, weight: float) -> Decision:
        """Decide on a request. One that is refused as bad input changes nothing."""
        value, weight = (checks.finite(n, checks.non_negative(n, x)) for n, x in (("value", value), ("weight", weight)))
        if not (value and weight):  # There is nothing to decide, but time passes.
            price = self.price() if weight else 0.0
            self._ask(value, weight)
            self._record(value, weight, value > 0, marked=False)
            return Decision(value > 0, price, not weight or self._fits(weight / self.capacity))
        request, clip = Instance([value], [weight], self.capacity, name="the request"), self._settings["clip"]
        breaks_bounds(request, self.bounds, clip)
        breaks_weight(request, self._player.max_weight, clip)
        price, fits, marks = self.price(weight), self._fits(weight / self.capacity), self._player.marks(self._state)
        accepted = self._ask(value, weight) and fits
        self._record(value, weight, accepted, marked=self._player.marks(self._state) != marks)
        return Decision(accepted, price, fits)

    def save(self, path: storage.StrPath) -> None:
        """Write the state, but not the policy, to a JSON file."""
        content = {"settings": self._settings, "offers": self.offers, "log": self._log, "check": self._fingerprint()}
        storage.save("admission", path, content)

    @classmethod
    def restore(cls, path: storage.StrPath, policy: PolicyLike, history: Sequence[Instance] = ()) -> "Admission":
        """Go on from a saved state, given the same policy and history. Past decisions stand as they were made."""
        with storage.load("admission", path) as content:
            desk = cls(policy, history=history, **content["settings"])
            for desk.offers, value, weight, accepted in content["log"]:
                desk._ask(value, weight)
                desk._record(value, weight, accepted, marked=True)
            desk.offers = content["offers"]
            (kind, *numbers), (saved_kind, *saved) = desk._fingerprint(), content["check"]
        if kind != saved_kind or not np.allclose(numbers, np.array(saved, float), rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(f"{path} was saved with another policy or prediction (a {saved_kind}) than this one")
        return desk

    def _fits(self, share: float) -> bool:
        return not rules.is_full(self._used) and rules.fits(self._used, rules.to_ticks(share))

    def _observe(self, level: float, share: float) -> Floats:
        obs, horizon = np.empty((1, rules.COLUMNS)), self._settings["horizon"]
        progress = min(self.offers, horizon - 1) / horizon if horizon else 0.0
        rules.observe(obs, 0, level, share, self._used, progress)
        return obs

    def _ask(self, value: float, weight: float) -> bool:
        level = level_of(value / weight, self.bounds) if weight else float(value > 0)
        obs = self._observe(level, weight / self.capacity if value else 0.0)
        starting, self._started = np.array([not self._started]), True
        action, self._state = self._player.predict(obs, self._state, starting)
        return bool(action[0])

    def _record(self, value: float, weight: float, accepted: bool, marked: bool) -> None:
        # Restoring replays the log, which needs refusals only if they can leave a mark on the policy.
        unmarked = self._posts_by_utilization or (self._state is None and self._player.quotes)
        if accepted or marked or not unmarked:
            self._log.append((self.offers, value, weight, accepted))
        if accepted:
            self._used += rules.to_ticks(weight / self.capacity) if weight else 0
            self.value += value
        self.offers += 1

    def _fingerprint(self) -> list[Any]:
        window = self._player.fair_window or (None, None)
        numbers = [self.price(), self._player.competitive_ratio, *window]
        return [self._player.class_name, *(math.nan if x is None else float(np.ravel(x)[0]) for x in numbers)]
