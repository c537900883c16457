"""A policy answering real requests, one at a time, with no environment."""

import logging
import math
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.evaluation import desk_times
from okp_gym.evaluation.bookings import Bookings
from okp_gym.evaluation.desk_times import Duration, Time
from okp_gym.kernels import rules
from okp_gym.policies.player import Player, PolicyLike, State
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import CLOCK, Timekeeping, checked_horizon, expected_progress
from okp_gym.problem.ranges import breaks_bounds, breaks_weight
from okp_gym.problem.shapes import Problem

_TINY_SHARE = 1e-9
_LOCAL_TIMES = (
    "This desk was first saved by an older okp-gym, so it goes on reading datetimes without a zone as the machine's "
    "local time, or its running jobs would shift. Give it times with a zone, or start a new desk."
)


class Decision(NamedTuple):
    """The answer to one request, and the price that it was held to: None if the policy posts none."""

    accepted: bool
    price: float | None
    fits: bool


class _Situation(NamedTuple):
    """What a request meets. For an item that stays there are no `jobs`, and the duration is 1."""

    progress: float
    jobs: Bookings | None = None
    duration: float = 1.0


class Admission:
    """One knapsack, filled by live requests in the user's own units. Threads may share it.

    Requests with a `time` and a `duration` are jobs that leave. `value` is what has been accepted, `offers` the number
    of requests so far, and `notes` whatever has been logged as a warning.

    Args:
        policy: Anything that `evaluate` takes, but for an oracle.
        capacity: In the units of the weights.
        bounds: The lowest and the highest density; by default the policy's.
        horizon: The number of requests expected, by which the policy is told the time unless requests state their
            `progress`. By default it is the one that the policy trained with.
        history: Earlier episodes, for the policy's predictor.
        context: What is known before this episode, for the same.
        seed: Fixes a random price.
        clip: Whether to go on, without guarantees, past a request outside the bounds or too heavy for a shield.

    Raises:
        ValueError: The bounds are unknown, or are not the policy's.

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
        player = Player.of(policy)
        bounds = player.bounds if bounds is None else bounds
        if bounds is None:
            raise ValueError("this policy does not know its bounds: pass the bounds=(L, U) that it trained with")
        self.bounds = Bounds.of(bounds)
        self.capacity = checks.positive("capacity", capacity)
        self.offers = 0
        self.value = 0.0
        self.notes: list[str] = []
        player = Player.unwrapped(player, self.bounds, departures=None)
        if horizon is None and player.timekeeping is not None:
            horizon = player.timekeeping.horizon
        self._horizon = checked_horizon(horizon)
        self._context = [float(number) for number in context]
        self._seed = int(np.random.default_rng().integers(2**31)) if seed is None else checks.whole("seed", seed, 0)
        self._clip = bool(clip)
        self._player = player.for_episodes(Briefing(1, None, history, context, seed=self._seed, clip=self._clip))
        self._posts_by_utilization = self._player.posting(1) is not None
        self._lock = threading.RLock()
        self._state: State = None
        self._started = False
        self._used = 0
        self._jobs: Bookings | None = None
        self._clock: float | None = None  # The latest progress that a request stated.
        self._zoned: bool | None = None  # Whether the dates so far had a time zone.
        self._naive_is_local = False
        # What restoring replays: for items (number, value, weight, accepted, progress), and for jobs the observations.
        self._log: list[tuple[int, float, float, bool, float]] = []
        self._shown: list[list[float]] = []
        for doubt in player.doubts:
            self._note(f"The policy {doubt}")

    @property
    def utilization(self) -> float:
        """The share of the capacity in use; for jobs that leave, at the latest time given to `offer` or `release`."""
        return rules.utilization(self._used)

    def price(
        self,
        weight: float | None = None,
        *,
        time: Time | None = None,
        duration: Duration | None = None,
        progress: float | None = None,
    ) -> float | None:
        """The lowest density that would be accepted now. Asking changes nothing.

        Args:
            weight: The request's; by default a very small one.
            time: For a job that leaves; by default the latest.
            duration: For a job that leaves; by default the mean of those seen.
            progress: As for `offer`; by default the latest.

        Returns:
            The price: infinite where the weight does not fit, and None for a policy that posts none.

        Raises:
            ValueError: As for `offer`.
        """
        if weight == 0:
            return 0.0
        share = _TINY_SHARE if weight is None else checks.positive("weight", weight) / self.capacity
        with self._lock:
            if not (self.offers or self._player.quotes) and time is None and duration is None:
                return None if self._fits(share, None) else math.inf  # Whichever kind of request is to come.
            jobs = self._jobs
            if jobs or time is not None or duration is not None or self._player.problem is Problem.JOBS:
                if time is None:
                    time = jobs.now if jobs else 0.0
                if duration is None:
                    duration = jobs.total / self.offers if jobs else 1.0
            return self._quote(share, self._situation(time, duration, self._clock if progress is None else progress))

    def offer(
        self,
        value: float,
        weight: float,
        *,
        time: Time | None = None,
        duration: Duration | None = None,
        job: int | str | None = None,
        progress: float | None = None,
    ) -> Decision:
        """Decide on a request.

        Args:
            value: What it pays.
            weight: The room that it takes.
            time: When a job that leaves arrives. A date counts in seconds, and one without a zone is read off its
                face, as `load_traces` reads it, whatever the machine's zone.
            duration: How long it stays, in the unit of `time`. A timedelta counts in seconds.
            job: Its name for `release`; by default its number among the offers, from 0.
            progress: The share of the opening time that has passed. Once one request states it, all must.

        Returns:
            Whether it was accepted, the price that it was held to, and whether it fitted.

        Raises:
            ValueError: The request breaks the bounds or a shield's `max_weight`, comes before the latest time, or
                lacks the time that the policy needs. The desk stays as it was.
        """
        value = checks.finite("value", checks.non_negative("value", value))
        weight = checks.finite("weight", checks.non_negative("weight", weight))
        with self._lock:
            situation = self._situation(time, duration, progress)
            job = self.offers if job is None else job
            if not isinstance(job, int | str) or (situation.jobs and job in situation.jobs.ids):
                raise ValueError(f"job must be a whole number or text that no running job has, not {job!r}")
            decision = self._decide(value, weight if situation.duration else 0.0, job, situation)
            self._note_other_timekeeping(CLOCK if progress is not None else Timekeeping.counting(self._horizon))
            if progress is not None:
                self._clock = situation.progress
            if time is not None and self._zoned is None:
                self._zoned = desk_times.has_zone(time)
            return decision

    def release(self, job: int | str, time: Time | None = None) -> None:
        """Give a running job's room back early. Its value stays counted.

        Args:
            job: Its name, as for `offer`.
            time: When it left; by default the latest time.

        Raises:
            ValueError: No such job is running then.
        """
        with self._lock:
            jobs = self._jobs
            if jobs and time is not None:
                jobs = jobs.at(self._moment(time))
            if not jobs or job not in jobs.ids:
                raise ValueError(f"no job {job!r} is running: it was not accepted with a duration, or it has left")
            self._keep(jobs.without(job))

    def save(self, path: storage.StrPath) -> None:
        """Write the state, but not the policy, to a JSON file.

        Args:
            path: The file, which is replaced whole or not at all.
        """
        settings = {
            "capacity": self.capacity,
            "bounds": self.bounds,
            "horizon": self._horizon,
            "context": self._context,
            "seed": self._seed,
            "clip": self._clip,
        }
        with self._lock:
            content = {
                "settings": settings,
                "offers": self.offers,
                "log": self._log,
                "clock": self._clock,
                "check": self._fingerprint(),
            }
            if self._jobs:
                content |= {"jobs": vars(self._jobs), "shown": self._shown, "value": self.value}
                content |= {"zoned": self._zoned, "naive_is_local": self._naive_is_local}
            storage.save("admission", path, content)

    @classmethod
    def restore(cls, path: storage.StrPath, policy: PolicyLike, history: Sequence[Instance] = ()) -> "Admission":
        """Go on from a saved state. Past decisions stand as they were made.

        Args:
            path: What `save` wrote.
            policy: The same policy as then.
            history: The same history as then.

        Returns:
            The desk.

        Raises:
            ValueError: The file is damaged, or the policy's price, ratio or window differs from the saved one's.
        """
        with storage.load("admission", path) as content:
            desk = cls(policy, history=history, **content["settings"])
            desk._replay_items(content["log"])
            desk.offers = content["offers"]
            desk._clock = content.get("clock")
            if "jobs" in content:
                desk._replay_jobs(content)
            saved_kind, *saved = content["check"]
        kind, *numbers = desk._fingerprint()
        if not desk._player.quotes:  # Version 2 saved a price even for a subclass that does not decide by it.
            saved[0] = numbers[0]
        if kind != saved_kind or not np.allclose(numbers, np.array(saved, float), rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(f"{path} was saved with another policy or prediction (a {saved_kind}) than this one")
        return desk

    def __getstate__(self) -> dict[str, Any]:
        return {name: member for name, member in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _replay_items(self, log: list[list[Any]]) -> None:
        for number, value, weight, accepted, *stated in log:
            self.offers = number
            situation = _Situation(stated[0] if stated else self._counted_progress())  # Version 2 had no clock.
            self._ask(self._observe_request(value, weight, situation))
            self._record(value, weight, accepted, situation, marked=True)

    def _replay_jobs(self, content: dict[str, Any]) -> None:
        self._shown = content["shown"]
        for obs in self._shown:
            self._ask(np.array([obs]))
        self.value = content["value"]
        self._keep(Bookings.restored(content["jobs"]))
        self._zoned = content.get("zoned")
        self._naive_is_local = content.get("naive_is_local", True)  # As version 2 read them.
        if self._naive_is_local:
            self._note(_LOCAL_TIMES)

    def _decide(self, value: float, weight: float, job: int | str, situation: _Situation) -> Decision:
        share = weight / self.capacity
        contested = bool(value and weight)  # If there is nothing to decide, time passes all the same.
        if contested:
            self._check(value, weight, situation)
        price = self._quote(share if value else _TINY_SHARE, situation) if weight else 0.0
        fits = not weight or self._fits(share, situation.jobs)
        marks = self._player.marks(self._state)
        obs = self._observe_request(value, weight, situation)
        wanted = self._ask(obs)
        accepted = wanted and fits if contested else value > 0
        if situation.jobs is None:
            marked = contested and self._player.marks(self._state) != marks
            self._record(value, weight, accepted, situation, marked)
        else:
            if self._remembers:
                self._shown.append(obs[0].tolist())
            self._keep(situation.jobs.after(job, situation.duration, share if accepted else 0.0))
            self.value += value if accepted else 0.0
            self.offers += 1
        return Decision(accepted, price, fits)

    def _check(self, value: float, weight: float, situation: _Situation) -> None:
        stay: dict[str, Any] = {}
        if situation.jobs:
            stay = {"arrivals": [situation.jobs.now], "durations": [situation.duration]}
        request = Instance([value], [weight], self.capacity, name="the request", **stay)
        breaks_bounds(request, self.bounds, self._clip)
        breaks_weight(request, self._player.max_weight, self._clip)

    def _situation(self, time: Time | None, duration: Duration | None, progress: float | None) -> _Situation:
        leaves = time is not None and duration is not None
        if not leaves and (self._jobs or time is not None or duration is not None):
            raise ValueError("a job that leaves needs both time= and duration=, as does every later one at its desk")
        if leaves and self.offers and not self._jobs:
            raise ValueError("this desk has had requests without a duration, so it cannot take jobs that leave")
        if not self.offers:
            Player.unwrapped(self._player, self.bounds, departures=leaves)
        if time is None or duration is None:
            return _Situation(self._progress(progress))
        jobs = (self._jobs or Bookings()).at(self._moment(time))
        return _Situation(self._progress(progress), jobs, desk_times.length(duration))

    def _moment(self, time: Time) -> float:
        now = desk_times.moment(time, self._naive_is_local)
        if {self._zoned, desk_times.has_zone(time)} == {True, False} and not self._naive_is_local:
            raise ValueError(f"some of this desk's times have a time zone and others have none, such as {time}")
        return now

    def _progress(self, stated: float | None) -> float:
        if stated is not None:
            return checks.fraction("progress", stated)
        if self._clock is not None:
            raise ValueError("earlier requests at this desk stated their progress=, so this one must too")
        if self._horizon is None and self._player.needs_horizon:
            raise ValueError(
                "this policy counts on knowing the time: give each request its progress=, or give the desk horizon=, "
                "the number of requests expected"
            )
        return self._counted_progress()

    def _counted_progress(self) -> float:
        return 0.0 if self._horizon is None else float(expected_progress(self.offers, self._horizon))

    def _note_other_timekeeping(self, told: Timekeeping) -> None:
        trained = self._player.timekeeping
        if self._player.reads_time and trained not in (None, told):
            words = str(told) if told == CLOCK or self._horizon else "nothing of the time"
            self._note(f"The policy was made for {trained}, but this desk tells it {words}.")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            logging.getLogger("okp_gym").warning("%s", text)

    def _keep(self, jobs: Bookings) -> None:
        self._jobs = jobs
        self._used = jobs.used

    def _fits(self, share: float, jobs: Bookings | None) -> bool:
        if jobs:
            return rules.fits(jobs.used, rules.to_ticks(share))
        return not rules.is_full(self._used) and rules.fits(self._used, rules.to_ticks(share))

    def _quote(self, share: float, situation: _Situation) -> float | None:
        if not self._fits(share, situation.jobs):
            return math.inf
        price = self._player.quote(self._observe(0.0, share, situation), self._state)
        return None if price is None else max(float(price), self.bounds.low)

    def _observe(self, level: float, share: float, situation: _Situation) -> Floats:
        progress, jobs, duration = situation
        obs = np.empty((1, rules.COLUMNS))
        rules.observe(obs, 0, level, share, jobs.used if jobs else self._used, progress)
        if jobs is None:
            return obs
        return np.append(obs, [jobs.stay(duration, self.offers)], axis=1)[:, : self._job_columns]

    def _observe_request(self, value: float, weight: float, situation: _Situation) -> Floats:
        level = level_of(value / situation.duration / weight, self.bounds) if weight else float(value > 0)
        return self._observe(level, weight / self.capacity if value else 0.0, situation)

    def _ask(self, obs: Floats) -> bool:
        actions, self._state = self._player.predict(obs, self._state, np.array([not self._started]))
        self._started = True
        return bool(actions[0])

    @cached_property
    def _job_columns(self) -> int:
        return self._player.job_columns

    @property
    def _remembers(self) -> bool:
        """Whether any request may leave a mark on the policy, so that restoring must replay them all."""
        return not (self._posts_by_utilization or (self._state is None and self._player.quotes))

    def _record(self, value: float, weight: float, accepted: bool, situation: _Situation, marked: bool) -> None:
        if accepted or marked or self._remembers:
            self._log.append((self.offers, value, weight, accepted, situation.progress))
        if accepted:
            self._used += rules.to_ticks(weight / self.capacity) if weight else 0
            self.value += value
        self.offers += 1

    def _fingerprint(self) -> list[Any]:
        """What tells this policy, in this state, from another."""
        price = self.price(progress=self._counted_progress() if self._clock is None else self._clock)
        policy = self._player.policy  # Even what a subclass only inherits tells it from another.
        window = getattr(policy, "fair_window", None) or (None, None)
        numbers = [price, getattr(policy, "competitive_ratio", None), *window]
        return [self._player.class_name, *(math.nan if x is None else float(np.ravel(x)[0]) for x in numbers)]
