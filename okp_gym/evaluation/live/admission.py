"""A policy answering real requests, one at a time, with no environment."""

import logging
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.evaluation.live import desk_times
from okp_gym.evaluation.live.booking_desk import TINY_SHARE, BookingDesk, Decision, Times
from okp_gym.evaluation.live.desk_calendar import from_version_2
from okp_gym.evaluation.live.desk_times import Duration, Time
from okp_gym.guards.limits import has_times
from okp_gym.kernels import rules
from okp_gym.policies.adapted import Player, PolicyLike, State
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import CLOCK, Timekeeping, checked_horizon, expected_progress
from okp_gym.problem.ranges import breaks_bounds, breaks_weight
from okp_gym.problem.shapes import Shape

Amounts = float | Sequence[float] | Floats
"""One number, or one for each resource."""

_VOID = "The shield's guarantee is void: a request outside the bounds or its limits was let through by clip=True."
_LOCAL_TIMES = (
    "This desk was first saved by an older okp-gym, so it goes on reading datetimes without a zone as the machine's "
    "local time, or its running jobs would shift. Give it times with a zone, or start a new desk."
)


class Admission:
    """A capacity, filled by live requests in the user's own units. Threads may share it.

    Requests with a `time` and a `duration` are jobs that leave, and with `booked` too they are made ahead. `value` is
    what has been accepted, `offers` the number of requests so far, and `notes` whatever has been logged as a warning.

    Args:
        policy: Anything that `evaluate` takes, but for an oracle.
        capacity: In the units of the weights; for several resources, a list.
        bounds: The lowest and the highest density; by default the policy's.
        horizon: The number of requests expected, by which the policy is told the time unless requests state their
            `progress`. By default it is the one that the policy trained with.
        history: Earlier episodes, for the policy's predictor.
        context: What is known before this episode, for the same.
        seed: Fixes a random price.
        clip: Whether to go on, without guarantees, past a request outside the bounds or a shield's limits.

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
        capacity: Amounts = 1.0,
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
        capacities = checks.capacities(capacity if np.ndim(capacity) else [capacity])
        if not len(capacities):
            raise ValueError("capacity must have a number for each resource, and is empty")
        self.capacity: Any = capacities.item() if len(capacities) == 1 else capacities
        self._resources = len(capacities)
        self.offers = 0
        self.value = 0.0
        self.notes: list[str] = []
        player = Player.of(player, self.bounds)
        player.check_plays_any(self._resources)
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
        self._bookings: BookingDesk | None = None
        self._clock: float | None = None  # The latest progress that a request stated.
        self._zoned: bool | None = None  # Whether the dates so far had a time zone.
        self._naive_is_local = False
        # What restoring replays for items that stay: (number, value, weight, accepted, progress).
        self._log: list[tuple[int, float, float, bool, float]] = []
        for doubt in player.doubts:
            self._note(f"The policy {doubt}")

    @property
    def utilization(self) -> float:
        """The share of the capacity in use now, which is when the latest request was made or stay released.

        Of several resources, it is the highest.
        """
        if self._bookings is not None:
            return self._bookings.calendar.utilization
        return rules.utilization(self._used)

    def price(
        self,
        weight: Amounts | None = None,
        *,
        time: Time | None = None,
        duration: Duration | None = None,
        progress: float | None = None,
        booked: Time | None = None,
    ) -> float | None:
        """The lowest density that would be accepted now. Asking changes nothing.

        Args:
            weight: The request's; by default a very small one.
            time: For a job that leaves; by default the latest.
            duration: For a job that leaves; by default the mean of those seen.
            progress: As for `offer`; by default the latest.
            booked: For a stay that lies ahead; by default the latest, at a desk whose requests state it.

        Returns:
            The price: infinite where the weight does not fit, and None for a policy that posts none.

        Raises:
            ValueError: As for `offer`.
        """
        weights = None if weight is None else self._weights(weight)
        if weights is not None and not weights.any():
            return 0.0
        with self._lock:
            progress = self._clock if progress is None else progress
            states_times = any(given is not None for given in (time, duration, booked))
            if states_times or self._expects_stays:
                time, duration, booked = self._with_defaults(time, duration, booked)
            elif not self._needs_calendar:
                return self._price_of_item(weights, progress)
            desk = self._desk_for(time, duration, booked)
            return desk.price(weights, self._times(desk, time, duration, booked), self._progress(progress))

    def offer(
        self,
        value: float,
        weight: Amounts,
        *,
        time: Time | None = None,
        duration: Duration | None = None,
        job: int | str | None = None,
        progress: float | None = None,
        booked: Time | None = None,
    ) -> Decision:
        """Decide on a request.

        Args:
            value: What it pays.
            weight: The room that it takes; for several resources, a list.
            time: When a job that leaves arrives. A date counts in seconds, and one without a zone is read off its
                face, as `load_traces` reads it, whatever the machine's zone.
            duration: How long it stays, in the unit of `time`. A timedelta counts in seconds.
            job: Its name for `release`; by default its number among the offers, from 0.
            progress: The share of the opening time that has passed. Once one request states it, all must.
            booked: When the request is made, for a stay that begins at `time`. Either all requests state it or none.

        Returns:
            Whether it was accepted, the price that it was held to, and whether it fitted.

        Raises:
            ValueError: The request breaks the bounds or a shield's limits, is made before the latest time, or
                lacks the time that the policy needs. The desk stays as it was.
        """
        value = checks.finite("value", checks.non_negative("value", value))
        weights = self._weights(weight)
        with self._lock:
            job = self.offers if job is None else job
            if not isinstance(job, int | str):
                raise ValueError(f"job must be a whole number or text that no running job has, not {job!r}")
            if time is None and duration is None and booked is None and not self._needs_calendar:
                decision = self._offer_item(value, weights.item(), progress)
            else:
                desk = self._desk_for(time, duration, booked)
                times = self._times(desk, time, duration, booked)
                decision = desk.offer(job, value, weights, times, self._progress(progress))
                self._bookings = desk
                self.value += value if decision.accepted else 0.0
                self.offers += 1
                if desk.void:
                    self._note(_VOID)
            self._note_other_timekeeping(CLOCK if progress is not None else Timekeeping.counting(self._horizon))
            if progress is not None:
                self._clock = float(progress)
            if time is not None and self._zoned is None:
                self._zoned = desk_times.has_zone(time)
            return decision

    def release(self, job: int | str, time: Time | None = None) -> None:
        """Give a stay's room back early, or before it begins. Its value stays counted, as does its load on a shield.

        Args:
            job: Its name, as for `offer`.
            time: When it left or was called off; by default the latest time.

        Raises:
            ValueError: No such job is running then.
        """
        with self._lock:
            not_running = ValueError(f"no job {job!r} is running: it was not accepted with a duration, or it has left")
            if self._bookings is None:
                raise not_running
            calendar = self._bookings.calendar
            now = self._moment(time) if time is not None and self._expects_stays else calendar.now
            calendar.check_time(now)
            if not calendar.holds(job, now):
                raise not_running
            calendar.release(job, now)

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
            if self._bookings is not None:
                content |= {"bookings": self._bookings.stored(), "value": self.value}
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
                calendar = from_version_2(content["jobs"], desk.offers)
                content["bookings"] = {"shape": Shape(departures=True), "calendar": calendar, "shown": content["shown"]}
            if "bookings" in content:
                desk._restore_bookings(content)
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
            progress = stated[0] if stated else self._counted_progress()  # Version 2 had no clock.
            self._ask(self._observe_item(value, weight, progress))
            self._record(value, weight, accepted, progress, marked=True)

    def _restore_bookings(self, content: dict[str, Any]) -> None:
        stored = content["bookings"]
        self._bookings = BookingDesk(self._player, Shape(*stored["shape"]), self.capacity, self.bounds, self._clip)
        self._bookings.restore(stored)
        self.value = content["value"]
        self._zoned = content.get("zoned")
        self._naive_is_local = content.get("naive_is_local", True)  # As version 2 read them.
        if self._naive_is_local:
            self._note(_LOCAL_TIMES)
        if self._bookings.void:
            self._note(_VOID)

    def _weights(self, given: Any) -> Floats:
        amounts = given if np.ndim(given) else [given]
        if len(amounts) != self._resources:
            raise ValueError(
                f"weight must have one number for each of the {self._resources} resource(s), not {given!r}"
            )
        return np.array([checks.finite("weight", checks.non_negative("weight", amount)) for amount in amounts])

    def _offer_item(self, value: float, weight: float, stated_progress: float | None) -> Decision:
        if not self.offers:
            self._player.check_plays(Shape())
        progress = self._progress(stated_progress)
        share = weight / self.capacity
        contested = bool(value and weight)  # If there is nothing to decide, time passes all the same.
        if contested:
            request = Instance([value], [weight], self.capacity, name="the request")
            breaks_bounds(request, self.bounds, self._clip)
            breaks_weight(request, self._player.max_weight, self._clip)
        price = self._quote(share if value else TINY_SHARE, progress) if weight else 0.0
        fits = not weight or self._fits(share)
        marks = self._player.marks(self._state)
        wanted = self._ask(self._observe_item(value, weight, progress))
        accepted = wanted and fits if contested else value > 0
        self._record(value, weight, accepted, progress, marked=contested and self._player.marks(self._state) != marks)
        return Decision(accepted, price, fits)

    def _price_of_item(self, weights: Floats | None, progress: float | None) -> float | None:
        share = TINY_SHARE if weights is None else weights.item() / self.capacity
        if not (self.offers or self._player.quotes):  # Whichever kind of request is to come.
            return None if self._fits(share) else math.inf
        return self._quote(share, self._progress(progress))

    @property
    def _needs_calendar(self) -> bool:
        return self._bookings is not None or self._resources > 1 or self._player.needs_calendar

    @property
    def _expects_stays(self) -> bool:
        """As the requests so far have shown, or else as the policy says."""
        if self._bookings is not None:
            return self._bookings.shape.departures
        terms = self._player.booking_terms
        return bool(self._player.departures) or (terms is not None and has_times(terms.limits))

    def _with_defaults(
        self, time: Time | None, duration: Duration | None, booked: Time | None
    ) -> tuple[Time, Duration, Time | None]:
        """For a price: a stay of the mean length, asked for and beginning now."""
        desk = self._bookings
        now = desk.calendar.now if desk else 0.0
        if booked is None and desk and desk.shape.ahead:
            booked = now
        if time is None:
            time = now if booked is None else booked
        if duration is None:
            duration = desk.calendar.mean_duration if desk else 1.0
        return time, duration, booked

    def _desk_for(self, time: Time | None, duration: Duration | None, booked: Time | None) -> BookingDesk:
        """The first request sets the kind of all. Its desk is kept only once it has been decided."""
        desk = self._bookings
        leaves = time is not None and duration is not None
        has_any_time = any(given is not None for given in (time, duration, booked))
        if not leaves and (has_any_time or (desk and desk.shape.departures)):
            raise ValueError("a job that leaves needs both time= and duration=, as does every later one at its desk")
        if leaves and self.offers and not (desk and desk.shape.departures):
            raise ValueError("this desk has had requests without a duration, so it cannot take jobs that leave")
        shape = Shape(self._resources, leaves, ahead=booked is not None)
        if desk is None:
            return BookingDesk(self._player, shape, self.capacity, self.bounds, self._clip)
        if shape.ahead != desk.shape.ahead:
            raise ValueError("either every request at a desk states booked=, or none: without a wait, it is the time")
        return desk

    def _times(self, desk: BookingDesk, time: Time | None, duration: Duration | None, booked: Time | None) -> Times:
        if time is None or duration is None:
            return Times()
        arrival = self._moment(time)
        now = arrival if booked is None else self._moment(booked)
        if booked is not None and {desk_times.has_zone(time), desk_times.has_zone(booked)} == {True, False}:
            raise ValueError("one of time= and booked= has a time zone, and the other has none")
        if now > arrival:
            raise ValueError(f"a request is booked no later than its stay begins, not at {booked} for {time}")
        desk.calendar.check_time(now)
        return Times(now, arrival, desk_times.length(duration))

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

    def _fits(self, share: float) -> bool:
        return not rules.is_full(self._used) and rules.fits(self._used, rules.to_ticks(share))

    def _quote(self, share: float, progress: float) -> float | None:
        if not self._fits(share):
            return math.inf
        price = self._player.quote(self._observe(0.0, share, progress), self._state)
        return None if price is None else max(float(price), self.bounds.low)

    def _observe(self, level: float, share: float, progress: float) -> Floats:
        obs = np.empty((1, rules.COLUMNS))
        rules.observe(obs, 0, level, share, self._used, progress)
        return obs

    def _observe_item(self, value: float, weight: float, progress: float) -> Floats:
        level = level_of(value / weight, self.bounds) if weight else float(value > 0)
        return self._observe(level, weight / self.capacity if value else 0.0, progress)

    def _ask(self, obs: Floats) -> bool:
        actions, self._state = self._player.predict(obs, self._state, np.array([not self._started]))
        self._started = True
        return bool(actions[0])

    @property
    def _remembers(self) -> bool:
        """Whether any request may leave a mark on the policy, so that restoring must replay them all."""
        return not (self._posts_by_utilization or (self._state is None and self._player.quotes))

    def _record(self, value: float, weight: float, accepted: bool, progress: float, marked: bool) -> None:
        if accepted or marked or self._remembers:
            self._log.append((self.offers, value, weight, accepted, progress))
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
