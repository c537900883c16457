"""Requests for seats on an airline's network."""

import hashlib
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats, read_only, settled
from okp_gym.kernels.sampling.draws import draw_key
from okp_gym.kernels.sampling.itineraries import ALIAS, KEEP, draw_itineraries
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.ranges import heaviest, infer_bounds
from okp_gym.problem.shapes import Shape
from okp_gym.sources.airline_file import network_text, read_network
from okp_gym.sources.airline_network import HUB, Network, generated_network, seats_taken
from okp_gym.storage import StrPath

_MOST_CHANCES = 20_000_000
_ROUNDING = 1e-12  # Of a sum of chances.


class Airline:
    """A hub-and-spoke network in the manner of Topaloglu (2009). It never changes.

    Each spoke has a leg to the hub and one from it, and each leg is a resource. Each pair of airports has a low and a
    high fare, and a trip between two spokes takes a seat on two legs. A period brings at most one request. Only low
    fares are asked for in the first half, and then the high ones take over.

    Args:
        spokes: The number of airports beside the hub.
        periods: The number of periods in an episode.
        load: The seats that are expected to be asked for, over the seats that there are. It is met as nearly as whole
            seats allow, with at least one on each leg.
        fare_ratio: A high fare over the low fare for the same trip.
        seed: Picks the network, its fares and its demand. The episodes come from the generator given to `sample`.

    Raises:
        ValueError: If `spokes` or `periods` is not a positive whole number, `load` is not positive, `fare_ratio` is
            below 1, `seed` is negative, or the table of chances would be too large.

    >>> Airline(spokes=2).resources
    ('1→hub', '2→hub', 'hub→1', 'hub→2')
    """

    _network: Network
    _settings: dict[str, Any] | None  # None for a network that was read.

    def __init__(
        self, spokes: int = 4, periods: int = 200, load: float = 1.2, fare_ratio: float = 4, seed: int = 0
    ) -> None:
        settings: dict[str, Any] = {
            "spokes": checks.whole("spokes", spokes),
            "periods": checks.whole("periods", periods),
            "load": checks.positive("load", load),
            "fare_ratio": checks.positive("fare_ratio", fare_ratio),
            "seed": checks.whole("seed", seed, least=0),
        }
        if fare_ratio < 1:
            raise ValueError(f"fare_ratio is a high fare over a low one, so it must be at least 1, not {fare_ratio!r}")
        itineraries = 2 * settings["spokes"] * (settings["spokes"] + 1)
        if itineraries * max(settings["periods"], 2 * settings["spokes"]) > _MOST_CHANCES:
            raise ValueError(f"{spokes} spokes have {itineraries:,} itineraries, too many for {periods:,} periods")
        self.__setstate__({"_network": generated_network(**settings), "_settings": settings})

    @classmethod
    def from_file(cls, path: StrPath) -> "Airline":
        """Read one of Topaloglu's test problems.

        Args:
            path: A text file with the number of periods, the legs and their seats, the itineraries and their fares,
                and each period's chance of a request for each itinerary. Airport 0 is the hub.

        Returns:
            A source that holds all of it, and needs the file no more.

        Raises:
            OSError: If the file cannot be read.
            ValueError: If it is damaged. The message names the line.
        """
        return airline_on(read_network(path), cls)

    @property
    def fares(self) -> Floats:
        """The fare of each itinerary."""
        return self._network.fares

    @property
    def seats(self) -> Floats:
        """The seats on each leg."""
        return self._network.seats

    @property
    def chances(self) -> Floats:
        """The chance of a request, with a row for each period and a column for each itinerary."""
        return self._network.chances

    @cached_property
    def legs_used(self) -> Floats:
        """The seats that a request takes, with a row for each itinerary and a column for each leg."""
        return seats_taken(self._network.itineraries, self._network.legs)

    @property
    def spokes(self) -> int:
        """The number of airports beside the hub."""
        return len({airport for leg in self._network.legs for airport in leg} - {HUB})

    @property
    def periods(self) -> int:
        """The number of periods in an episode."""
        return len(self.chances)

    @property
    def load(self) -> float:
        """The seats that are expected to be asked for, over the seats that there are."""
        return float((self.chances.sum(axis=0) @ self.legs_used).sum() / self.seats.sum())

    @property
    def resources(self) -> tuple[str, ...]:
        """The names of the legs."""
        return tuple(map(str, self._network.legs))

    @property
    def shape(self) -> Shape:
        """A resource for each leg, and no times."""
        return Shape(resources=len(self.seats))

    @cached_property
    def bounds(self) -> Bounds:
        """The lowest and the highest density that can be asked for: a fare over the sum of its shares of the legs."""
        return infer_bounds((possible_requests(self),))

    @cached_property
    def max_weight(self) -> float:
        """The largest share of a leg that a request takes."""
        return float(heaviest(possible_requests(self)))

    def sample(self, rng: np.random.Generator) -> Instance:
        """Draw one episode.

        Args:
            rng: The only source of randomness.

        Returns:
            Its requests, whose progress is the share of the periods that have passed. Should no period bring any, it
            holds one request of value 0 and no weight.
        """
        return drawn_flights(self, draw_key(rng))

    @cached_property
    def _timetable(self) -> Instance:
        return Instance(self.fares, self.legs_used, self.seats)

    @cached_property
    def _alias_tables(self) -> Floats:
        nothing = 1 - self.chances.sum(axis=1)
        nothing[nothing < _ROUNDING] = 0
        return read_only(np.array([_alias_table(row) for row in np.column_stack((nothing, self.chances))]))

    @cached_property
    def _digest(self) -> str:
        network = self._network
        digest = hashlib.sha256(repr([tuple(name) for name in (*network.legs, *network.itineraries)]).encode())
        for numbers in (network.seats, network.fares, network.chances):
            digest.update(numbers.astype("<f8").tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Airline) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        if self._settings is None:
            return f"Airline({len(self.seats)} legs, {self.periods} periods, content {self._digest[:16]})"
        return f"Airline({', '.join(f'{name}={value!r}' for name, value in self._settings.items())})"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to {name!r}: an Airline never changes")

    def __delattr__(self, name: str) -> NoReturn:
        raise FrozenInstanceError(f"cannot delete {name!r}: an Airline never changes")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Airline":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"_network": self._network, "_settings": self._settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        network = state["_network"]
        locked = network._replace(
            seats=settled(network.seats), fares=settled(network.fares), chances=settled(network.chances)
        )
        vars(self).update(state, _network=locked)


def airline_on(network: Network, kind: type[Airline] = Airline) -> Airline:
    source = object.__new__(kind)
    source.__setstate__({"_network": network, "_settings": None})
    return source


def settings_of(source: Airline) -> dict[str, Any]:
    """The arguments that generated it, or else the `text` of a file that holds it."""
    if source._settings is None:
        return {"text": network_text(source._network)}
    return dict(source._settings)


def timetable(source: Airline) -> Instance:
    """Each itinerary once, in order."""
    return source._timetable


def possible_requests(source: Airline) -> Instance:
    """Each itinerary that can be asked for."""
    possible = source.chances.any(axis=0)
    return Instance(source.fares[possible], source.legs_used[possible], source.seats)


def alias_tables(source: Airline) -> Floats:
    """The `chances` that `itinerary_at` takes, of shape (periods, itineraries + 1, 2)."""
    return source._alias_tables


def drawn_flights(source: Airline, key: int) -> Instance:
    drawn = np.empty(source.periods, np.int64)
    draw_itineraries(key, alias_tables(source), drawn)
    (periods,) = (drawn >= 0).nonzero()
    if not len(periods):
        return Instance([0.0], np.zeros((1, len(source.seats))), source.seats, progress=[0.0])
    asked = drawn[periods]
    values = read_only(source.fares[asked])
    weights = read_only(source.legs_used.take(asked, axis=0))
    return Instance(values, weights, source.seats, progress=read_only(periods / source.periods))


def _alias_table(chances: Floats) -> Floats:
    """Build the table from which one period's request is drawn.

    This is Vose's method: each slot that is too light is filled up from one that is too heavy.
    """
    masses = (chances * (len(chances) / chances.sum())).tolist()
    table = np.empty((len(masses), 2))
    table[:, KEEP] = 1
    table[:, ALIAS] = np.arange(len(masses))
    light = [slot for slot, mass in enumerate(masses) if mass < 1]
    heavy = [slot for slot, mass in enumerate(masses) if mass >= 1]
    while light and heavy:
        slot = light.pop()
        donor = heavy[-1]
        table[slot, KEEP] = masses[slot]
        table[slot, ALIAS] = donor
        masses[donor] -= 1 - masses[slot]
        if masses[donor] < 1:
            light.append(heavy.pop())
    return table
