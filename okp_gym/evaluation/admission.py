"""A policy answering real requests, one at a time, with no environment."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.evaluation.bookings import Bookings, Duration, Time, seconds
from okp_gym.kernels import rules
from okp_gym.kernels.stays import JOB_COLUMNS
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
    Requests with a `time` and a `duration` are jobs that leave.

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
        player = Player.unwrapped(policy, self.bounds, departures=None)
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
        self._jobs: Bookings | None = None
        self._shown: list[list[float]] = []

    @property
    def utilization(self) -> float:
        """For jobs that leave, as of the latest time given to `offer` or `release`."""
        return rules.utilization(self._used)

    def price(
        self, weight: float | None = None, *, time: Time | None = None, duration: Duration | None = None
    ) -> float | None:
        """The lowest density that would be accepted now, for this weight or a very small one.

        It is infinite where the weight does not fit, and None for a policy that posts no price. For jobs that leave,
        `time` is by default the latest, and `duration` the mean of those seen.
        """
        if weight == 0:
            return 0.0
        share = 1e-9 if weight is None else checks.positive("weight", weight) / self.capacity
        if self._jobs or time is not None or duration is not None or self._player.columns == JOB_COLUMNS:
            time = (self._jobs.now if self._jobs else 0.0) if time is None else time
            duration = (self._jobs.total / self.offers if self._jobs else 1.0) if duration is None else duration
        return self._quote(share, *self._moment(time, duration))

    def offer(
        self,
        value: float,
        weight: float,
        *,
        time: Time | None = None,
        duration: Duration | None = None,
        job: int | str | None = None,
    ) -> Decision:
        """Decide on a request. One that is refused as bad input changes nothing.

        `job` names it for `release`; by default its name is its number among the offers, from 0. A datetime or a
        timedelta counts in seconds.
        """
        value, weight = (checks.finite(n, checks.non_negative(n, x)) for n, x in (("value", value), ("weight", weight)))
        (jobs, lasts), job = self._moment(time, duration), self.offers if job is None else job
        if not isinstance(job, int | str) or (jobs and job in jobs.ids):
            raise ValueError(f"job must be a whole number or text that no running job has, not {job!r}")
        weight *= lasts > 0
        share, decided = weight / self.capacity, bool(value and weight)  # If there is nothing to decide, time passes.
        if decided:
            timed: dict[str, Any] = {"arrivals": [jobs.now], "durations": [lasts]} if jobs else {}
            request = Instance([value], [weight], self.capacity, name="the request", **timed)
            breaks_bounds(request, self.bounds, self._settings["clip"])
            breaks_weight(request, self._player.max_weight, self._settings["clip"])
        price = self._quote(share if value else 1e-9, jobs, lasts) if weight else 0.0
        fits, marks = not weight or self._fits(share, jobs), self._player.marks(self._state)
        wanted = self._ask(obs := self._offered(value, weight, jobs, lasts))
        accepted = wanted and fits if decided else value > 0
        if jobs is None:
            self._record(value, weight, accepted, marked=decided and self._player.marks(self._state) != marks)
        else:
            self._shown += [obs[0].tolist()] * self._remembers
            self._keep(jobs.after(job, lasts, share * accepted))
            self.value, self.offers = self.value + value * accepted, self.offers + 1
        return Decision(accepted, price, fits)

    def release(self, job: int | str, time: Time | None = None) -> None:
        """Give a running job's room back early. Its value stays counted."""
        jobs = self._jobs and (self._jobs if time is None else self._jobs.at(time))
        if not jobs or job not in jobs.ids:
            raise ValueError(f"no job {job!r} is running: it was not accepted with a duration, or it has left")
        self._keep(jobs.without(job))

    def save(self, path: storage.StrPath) -> None:
        """Write the state, but not the policy, to a JSON file."""
        content = {"settings": self._settings, "offers": self.offers, "log": self._log, "check": self._fingerprint()}
        if self._jobs:
            content |= {"jobs": vars(self._jobs), "shown": self._shown, "value": self.value}
        storage.save("admission", path, content)

    @classmethod
    def restore(cls, path: storage.StrPath, policy: PolicyLike, history: Sequence[Instance] = ()) -> "Admission":
        """Go on from a saved state, given the same policy and history. Past decisions stand as they were made."""
        with storage.load("admission", path) as content:
            desk = cls(policy, history=history, **content["settings"])
            for desk.offers, value, weight, accepted in content["log"]:
                desk._ask(desk._offered(value, weight))
                desk._record(value, weight, accepted, marked=True)
            desk.offers = content["offers"]
            if "jobs" in content:
                for obs in content["shown"]:
                    desk._ask(np.array([obs]))
                desk._shown, desk.value = content["shown"], content["value"]
                desk._keep(Bookings.restored(content["jobs"]))
            (kind, *numbers), (saved_kind, *saved) = desk._fingerprint(), content["check"]
        if kind != saved_kind or not np.allclose(numbers, np.array(saved, float), rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(f"{path} was saved with another policy or prediction (a {saved_kind}) than this one")
        return desk

    def _moment(self, time: Time | None, duration: Duration | None) -> tuple[Bookings | None, float]:
        """The bookings at that time and the duration, or None and 1 for an item that stays."""
        timed = time is not None and duration is not None
        if not timed and (self._jobs or time is not None or duration is not None):
            raise ValueError("a job that leaves needs both time= and duration=, as does every later one at its desk")
        if timed and self.offers and not self._jobs:
            raise ValueError("this desk has had requests without a duration, so it cannot take jobs that leave")
        if not self.offers:
            Player.unwrapped(self._player, self.bounds, departures=timed)
        if time is None or duration is None:
            return None, 1.0
        return (self._jobs or Bookings()).at(time), seconds(duration)

    def _keep(self, jobs: Bookings) -> None:
        self._jobs, self._used = jobs, jobs.used

    def _fits(self, share: float, jobs: Bookings | None) -> bool:
        used = jobs.used if jobs else self._used
        return (bool(jobs) or not rules.is_full(used)) and rules.fits(used, rules.to_ticks(share))

    def _quote(self, share: float, jobs: Bookings | None, lasts: float) -> float | None:
        if not self._fits(share, jobs):
            return math.inf
        price = self._player.quote(self._observe(0.0, share, jobs, lasts), self._state)
        return None if price is None else max(float(price), self.bounds.low)

    def _observe(self, level: float, share: float, jobs: Bookings | None, lasts: float) -> Floats:
        obs, horizon = np.empty((1, rules.COLUMNS)), self._settings["horizon"]
        progress = min(self.offers, horizon - 1) / horizon if horizon else 0.0
        rules.observe(obs, 0, level, share, jobs.used if jobs else self._used, progress)
        return np.append(obs, [jobs.stay(lasts, self.offers)], 1)[:, : self._job_columns] if jobs else obs

    def _offered(self, value: float, weight: float, jobs: Bookings | None = None, lasts: float = 1.0) -> Floats:
        level = level_of(value / lasts / weight, self.bounds) if weight else float(value > 0)
        return self._observe(level, weight / self.capacity if value else 0.0, jobs, lasts)

    def _ask(self, obs: Floats) -> bool:
        starting, self._started = np.array([not self._started]), True
        action, self._state = self._player.predict(obs, self._state, starting)
        return bool(action[0])

    @cached_property
    def _job_columns(self) -> int:
        return self._player.job_columns

    @property
    def _remembers(self) -> bool:
        """Whether any request may leave a mark on the policy, so that restoring must replay them all."""
        return not (self._posts_by_utilization or (self._state is None and self._player.quotes))

    def _record(self, value: float, weight: float, accepted: bool, marked: bool) -> None:
        if accepted or marked or self._remembers:
            self._log.append((self.offers, value, weight, accepted))
        if accepted:
            self._used += rules.to_ticks(weight / self.capacity) if weight else 0
            self.value += value
        self.offers += 1

    def _fingerprint(self) -> list[Any]:
        window = self._player.fair_window or (None, None)
        numbers = [self.price(), self._player.competitive_ratio, *window]
        return [self._player.class_name, *(math.nan if x is None else float(np.ravel(x)[0]) for x in numbers)]
