"""A policy answering real requests, one at a time, with no environment."""

import logging
import math
import operator
import threading
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.evaluation.live.booking_desk import TINY_SHARE, BookingDesk
from okp_gym.evaluation.live.decision import Decision, Job
from okp_gym.evaluation.live.desk_times import Duration, Time, TimeReader, Times
from okp_gym.evaluation.live.item_desk import ItemDesk
from okp_gym.guards.limits import has_times
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.prediction import HISTORY, LACKS_CONTEXT, EpisodeInfo, Predictions
from okp_gym.policies.protocol import PolicyLike
from okp_gym.policies.views import check_plays, check_plays_any
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import CLOCK, HIDDEN, Timekeeping, checked_horizon, expected_progress
from okp_gym.problem.shapes import Shape
from okp_gym.upgrades import pickles
from okp_gym.upgrades.names import renamed

Amounts = float | Sequence[float] | Floats
"""One number, or one for each resource."""

_VOID = "The shield's guarantee is void: a request outside the bounds or its limits was let through by clip=True."
_LOCAL_TIMES = (
    "This desk was first saved by an older okp-gym, so it goes on reading datetimes without a zone as the machine's "
    "local time, or its running jobs would shift. Give it times with a zone, or start a new desk."
)
_RENAMED = (
    "An offer's number was already the name of a running job, so it is called 'offer NUMBER'. The decision's `job` "
    "always tells the name."
)
_UNKNOWN_VALUE = "An older okp-gym did not save each stay's value, so changing such a stay leaves `value` as it was."


class Admission:
    """A desk that answers live requests with any policy, in your own units. Threads may share it.

    A request with a `time` and a `duration` is a job that leaves, and with `booked` it is made ahead. The attribute
    `value` is the value accepted so far, `offers` is the number of requests, and `notes` lists the warnings.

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
        adapted = AdaptedPolicy.of(policy)
        bounds = adapted.bounds if bounds is None else bounds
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
        adapted = AdaptedPolicy.of(adapted, self.bounds)
        check_plays_any(adapted, self._resources)
        if horizon is None and adapted.timekeeping is not None:
            horizon = adapted.timekeeping.horizon
        self._horizon = checked_horizon(horizon)
        self._context = [float(number) for number in context]
        self._seed = int(np.random.default_rng().integers(2**31)) if seed is None else checks.whole("seed", seed, 0)
        self._clip = bool(clip)
        briefing = EpisodeInfo(1, None, tuple(history)[-HISTORY:], self._context, seed=self._seed, clip=self._clip)
        self._adapted = adapted.for_episodes(briefing)
        self._lock = threading.RLock()
        self._items = ItemDesk(self._adapted, self.capacity, self.bounds, self._clip)
        self._bookings: BookingDesk | None = None
        self._clock: float | None = None  # The latest progress that a request stated.
        self._reader = TimeReader()
        for doubt in adapted.doubts:
            self._note(f"The policy {doubt}")
        if self._adapted.predicted:
            self._note_prediction(self._adapted.predicted)

    @property
    def utilization(self) -> float:
        """The share of the capacity in use now, which is when the latest request was made or stay released.

        Of several resources, it is the highest.
        """
        if self._bookings is not None:
            return self._bookings.calendar.utilization
        return self._items.utilization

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
            job: Its name for `change` and `release`; by default its number among the offers, from 0. The decision's
                `job` tells which it got.
            progress: The share of the opening time that has passed. Once one request states it, all must.
            booked: When the request is made, for a stay that begins at `time`. Either all requests state it or none.
                Where `time` is a date, the request may be made at any hour of that day.

        Returns:
            Whether it was accepted, the price that it was held to, and whether it fitted.

        Raises:
            ValueError: The request breaks the bounds or a shield's limits, is made before the latest time, or
                lacks the time that the policy needs. The desk stays as it was.
        """
        value = checks.finite("value", checks.non_negative("value", value))
        weights = self._weights(weight)
        with self._lock:
            if time is None and duration is None and booked is None and not self._needs_calendar:
                name = self._name(job, now=0.0)
                if not self.offers:
                    check_plays(self._adapted, Shape())
                decision = self._items.offer(self.offers, value, weights.item(), self._progress(progress))
                if job is not None:
                    self._note_sale(name, decision)
            else:
                desk = self._desk_for(time, duration, booked)
                times = self._times(desk, time, duration, booked)
                name = self._name(job, times.booked)
                has_origin = desk.grid is not None and desk.grid.origin is not None
                decision = desk.offer(name, value, weights, times, self._progress(progress))
                self._bookings = desk
                if time is not None:
                    self._reader.note(time, is_first=not has_origin)
            if job is None and name != self.offers:
                self._note(_RENAMED)
            self.value += value if decision.accepted else 0.0
            self.offers += 1
            self._note_decided(progress)
            return decision._for(name)

    def change(
        self,
        job: int | str,
        value: float,
        weight: Amounts,
        *,
        time: Time | None = None,
        duration: Duration | None = None,
        progress: float | None = None,
        booked: Time | None = None,
    ) -> Decision:
        """Replace a stay by another. If the new one is refused, the old one stands.

        The new stay must keep to the bounds and a shield's limits, as an offer must. If it lies inside a stay that is
        yet to begin, and its density is no lower, it is always granted. A stay that has begun can only be made
        shorter, which is always granted, or longer. The added time is then decided as a request of its own, at the
        new stay's density. A stay that is changed to take no room is over. The desk's `value` counts the stay once.

        Args:
            job: Its name, as for `offer`.
            value: What the whole new stay pays.
            weight: The room that it takes; for several resources, a list.
            time: When the new stay begins.
            duration: How long it lasts in all.
            progress: As for `offer`; by default the latest.
            booked: When the change is made; by default the latest time.

        Returns:
            Whether the change was accepted, the price that it was held to, and whether it fitted.

        Raises:
            ValueError: No such job is running; it has begun, and more than its duration changes; or as for `offer`.
                The desk stays as it was.
        """
        value = checks.finite("value", checks.non_negative("value", value))
        weights = self._weights(weight)
        with self._lock:
            desk, now = self._holding(job, booked, "booked")
            if desk.shape.departures and (time is None or duration is None):
                raise ValueError("a change states the whole new stay, so it needs both time= and duration=")
            self._desk_for(time, duration, now if desk.shape.ahead else None)
            times = self._times(desk, time, duration, now)
            before = desk.calendar.stays[job].value
            progress = self._clock if progress is None else progress
            decision = desk.change(_as_name(job), value, weights, times, self._progress(progress))
            if decision.accepted and before is None:
                self._note(_UNKNOWN_VALUE)
            elif decision.accepted and before is not None:
                self.value += value - before
            self._note_decided(progress)
            return decision._for(_as_name(job))

    def release(self, job: int | str, time: Time | None = None) -> None:
        """Give a stay's room back early, or before it begins. Its value stays counted.

        Args:
            job: Its name, as for `offer`.
            time: When it left or was called off, which moves the desk's clock; by default the latest time.

        Raises:
            ValueError: No such job is running then.
        """
        with self._lock:
            desk, now = self._holding(job, time)
            desk.release(job, now)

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
                "log": self._items.log,
                "sold": sorted(self._items.sold, key=repr),
                "clock": self._clock,
                "check": self._fingerprint(),
            }
            if self._bookings is not None:
                content |= {"bookings": self._bookings.stored(), "value": self.value}
                content["booked_capacity"] = self.capacity
                content |= asdict(self._reader)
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
            for entry in content["log"]:
                desk.value += desk._items.replay(entry)
            desk._items.sold = set(content["sold"])
            desk.offers = operator.index(content["offers"])
            desk._clock = content["clock"]
            if "bookings" in content:
                desk._restore_bookings(content)
            saved_kind, *saved = content["check"]
        kind, *numbers = desk._fingerprint()
        numbers = numbers[: len(saved)]  # Only what the file holds can be compared.
        if not desk._adapted.quotes:  # A price that it does not decide by tells nothing.
            saved[0] = numbers[0]
        is_same = np.allclose(numbers, np.array(saved, float), rtol=1e-9, atol=0, equal_nan=True)
        if kind not in (saved_kind, renamed(saved_kind)) or not is_same:
            hint = ". A predictor needs the same history= as then." if desk._adapted.predicted else ""
            raise ValueError(f"{path} was saved with another policy or prediction (a {saved_kind}) than this one{hint}")
        return desk

    def __getstate__(self) -> dict[str, Any]:
        return {name: member for name, member in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickles.admission(self, state | {"_lock": threading.RLock()})

    def _restore_bookings(self, content: dict[str, Any]) -> None:
        stored = content["bookings"]
        if not np.array_equal(content["booked_capacity"], self.capacity):  # Its stays are kept as shares of that.
            raise ValueError(
                f"this desk's stays were booked for a capacity of {content['booked_capacity']}, which cannot change"
            )
        self._bookings = BookingDesk(self._adapted, Shape(*stored["shape"]), self.capacity, self.bounds, self._clip)
        self._bookings.restore(stored)
        self.value = math.fsum([content["value"]])  # Anything but a number is damage.
        self._reader = TimeReader(content["zoned"], content["naive_is_local"], content["first_offset"])
        if self._reader.naive_is_local:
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

    def _price_of_item(self, weights: Floats | None, progress: float | None) -> float | None:
        share = TINY_SHARE if weights is None else weights.item() / self.capacity
        if not (self.offers or self._adapted.quotes):  # Whichever kind of request is to come.
            return None if self._items.fits(share) else math.inf
        return self._items.price(share, self._progress(progress))

    @property
    def _needs_calendar(self) -> bool:
        return self._bookings is not None or self._resources > 1 or self._adapted.needs_calendar

    @property
    def _expects_stays(self) -> bool:
        """Whether requests have times, as those so far have shown, or else as the policy says."""
        if self._bookings is not None:
            return self._bookings.shape.departures
        terms = self._adapted.booking_terms
        return bool(self._adapted.departures) or (terms is not None and has_times(terms.limits))

    def _with_defaults(
        self, time: Time | None, duration: Duration | None, booked: Time | None
    ) -> tuple[Time, Duration, Time | None]:
        """Fill in the times that `price` was not given: a stay of the mean length, asked for and beginning now."""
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
        """Return the desk for a request with these times, and refuse one of another kind than those before.

        The first request sets the kind of all. Its desk is kept only once it has been decided.
        """
        desk = self._bookings
        leaves = time is not None and duration is not None
        has_any_time = any(given is not None for given in (time, duration, booked))
        if not leaves and (has_any_time or (desk and desk.shape.departures)):
            raise ValueError("a job that leaves needs both time= and duration=, as does every later one at its desk")
        if leaves and self.offers and not (desk and desk.shape.departures):
            raise ValueError("this desk has had requests without a duration, so it cannot take jobs that leave")
        shape = Shape(self._resources, leaves, ahead=booked is not None)
        if desk is None:
            return BookingDesk(self._adapted, shape, self.capacity, self.bounds, self._clip)
        if shape.ahead != desk.shape.ahead:
            raise ValueError("either every request at a desk states booked=, or none: without a wait, it is the time")
        return desk

    def _times(self, desk: BookingDesk, time: Time | None, duration: Duration | None, booked: Time | None) -> Times:
        if time is None or duration is None:
            return Times()
        times = self._reader.times(time, duration, booked, desk.grid, desk.shape.ahead)
        desk.calendar.check_time(times.booked)
        return times

    def _name(self, job: Any, now: float) -> Job:
        """Return the name of a new stay, which no running job may have."""

        def is_taken(name: Job) -> bool:
            return self._bookings is not None and self._bookings.calendar.holds(name, now)

        name = self.offers if job is None else _as_name(job)
        if job is not None and is_taken(name):
            raise ValueError(f"the name {job!r} is taken: job must be one that no running job has")
        while is_taken(name):
            name = f"offer {name}"
        return name

    def _holding(self, job: Job, time: Time | None, name: str = "time") -> tuple[BookingDesk, float]:
        """The desk at which a job is running at some time, and that time."""
        desk = self._bookings
        if desk is not None:
            now = desk.calendar.now if time is None or not desk.shape.departures else self._reader.moment(time, name)
            desk.calendar.check_time(now)
            if desk.calendar.holds(job, now):
                return desk, now
        raise ValueError(f"no job {job!r} is running: it was not accepted with a duration, or it has left")

    def _progress(self, stated: float | None) -> float:
        if stated is not None:
            return checks.fraction("progress", stated)
        if self._clock is not None:
            raise ValueError("earlier requests at this desk stated their progress=, so this one must too")
        if self._horizon is None and self._adapted.needs_horizon:
            raise ValueError(
                "this policy counts on knowing the time: give each request its progress=, or give the desk horizon=, "
                "the number of requests expected"
            )
        return self._counted_progress()

    def _counted_progress(self) -> float:
        return 0.0 if self._horizon is None else float(expected_progress(self.offers, self._horizon))

    def _note_sale(self, name: Job, decision: Decision) -> None:
        """Warn of a name that was sold before. On one knapsack nothing is changed or released, so names may repeat."""
        if name in self._items.sold:
            self._note(
                f"The job {name!r} was accepted before, and has been decided again as a new request. A client that "
                "retries must not offer it twice."
            )
        if decision.accepted:
            self._items.sold.add(name)

    def _note_prediction(self, predicted: Predictions) -> None:
        if predicted.outside.any():
            self._note(f"The prediction lay outside the bounds {self.bounds}, and was clipped.")
        if predicted.without_context:
            self._note(f"The predictor {LACKS_CONTEXT}.")
        if predicted.lacks_history:
            self._note("The predictor goes by the earlier episodes alone, and was given none. Pass them as history=.")

    def _note_decided(self, progress: float | None) -> None:
        if progress is not None:
            self._clock = float(progress)
        if self._bookings is not None and self._bookings.void:
            self._note(_VOID)
        counted = HIDDEN if self._horizon is None else Timekeeping.counting(self._horizon)
        told = counted if progress is None else CLOCK
        trained = self._adapted.timekeeping
        if self._adapted.told(told == CLOCK) != HIDDEN and trained not in (None, told):
            self._note(f"The policy was made for {trained}, but this desk tells it {told}.")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            logging.getLogger("okp_gym").warning("%s", text)

    def _fingerprint(self) -> list[Any]:
        """What tells this policy, in this state, from another."""
        progress = self._counted_progress() if self._clock is None else self._clock
        price = self.price(progress=progress)
        policy = self._adapted.policy  # Even what a subclass only inherits tells it from another.
        predicted = self._adapted.predicted if self._adapted.inner is None else None
        window = getattr(policy, "fair_window", None) or (predicted and predicted.prices, None)
        numbers = [price, getattr(policy, "competitive_ratio", None), *window]
        if self._bookings is not None:  # In a shield's window, every policy has the same price.
            numbers.append(self._bookings.advised_price(progress))
        elif self._adapted.predicted and not predicted:  # A policy that is told it may post no price.
            numbers.append(self._adapted.predicted.prices)
        return [type(policy).__name__, *(math.nan if x is None else float(np.ravel(x)[0]) for x in numbers)]


def _as_name(job: Any) -> Job:
    """Return a job's name as a plain `int` or `str`.

    Pandas gives numpy's numbers, and floats for a row of mixed columns.
    """
    if isinstance(job, str):
        return str(job)
    if isinstance(job, int | float | np.integer | np.floating) and job % 1 == 0:
        return int(job)
    raise ValueError(f"job must be a whole number or text, not {job!r}")
