"""A hub-and-spoke network and the demand for it, and how one is generated."""

import itertools
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, read_only

HUB = 0
_MAP_WIDTH = 100
_LEAST_FARE = 10


class Leg(NamedTuple):
    origin: int
    destination: int

    def __str__(self) -> str:
        return "→".join("hub" if airport == HUB else str(airport) for airport in self)


class Itinerary(NamedTuple):
    origin: int
    destination: int
    fare_class: int

    @property
    def legs(self) -> list[Leg]:
        if HUB in (self.origin, self.destination):
            return [Leg(self.origin, self.destination)]
        return [Leg(self.origin, HUB), Leg(HUB, self.destination)]

    def __str__(self) -> str:
        return f"[ {self.origin} {self.destination} {self.fare_class} ]"


class Network(NamedTuple):
    """The `seats` of each leg, the `fares` of each itinerary, and the `chances` of each itinerary in each period."""

    legs: tuple[Leg, ...]
    seats: Floats
    itineraries: tuple[Itinerary, ...]
    fares: Floats
    chances: Floats


def seats_taken(itineraries: tuple[Itinerary, ...], legs: tuple[Leg, ...]) -> Floats:
    """Return the seats that a request takes, with a row for each itinerary and a column for each leg."""
    columns = {leg: column for column, leg in enumerate(legs)}
    taken = np.zeros((len(itineraries), len(legs)))
    for row, itinerary in enumerate(itineraries):
        taken[row, [columns[leg] for leg in itinerary.legs]] = 1
    return read_only(taken)


def generated_network(spokes: int, periods: int, load: float, fare_ratio: float, seed: int) -> Network:
    """Generate a network and the demand for it.

    Airports lie at random around the hub, and a low fare is the distance between two of them.
    """
    rng = np.random.default_rng(seed)
    airports = range(spokes + 1)
    inbound = [Leg(spoke, HUB) for spoke in airports[1:]]
    outbound = [Leg(HUB, spoke) for spoke in airports[1:]]
    legs = (*inbound, *outbound)
    pairs = list(itertools.permutations(airports, 2))
    itineraries = tuple(Itinerary(*pair, fare_class) for pair in pairs for fare_class in (0, 1))

    places = rng.random((len(airports), 2)) * _MAP_WIDTH
    places[HUB] = _MAP_WIDTH / 2
    distances = [np.hypot(*(places[origin] - places[destination])) for origin, destination in pairs]
    low_fares = np.maximum(np.round(distances), _LEAST_FARE)
    fares = np.outer(low_fares, [1, fare_ratio]).ravel()

    popularity = 1 - rng.random(len(pairs))
    popularity /= popularity.sum()
    progress = (np.arange(periods) + 0.5) / periods
    high = np.maximum(2 * progress - 1, 0)  # The high fares' share of the requests.
    by_class = np.column_stack((1 - high, high))
    chances = (popularity[None, :, None] * by_class[:, None, :]).reshape(periods, -1)

    demand = chances.sum(axis=0) @ seats_taken(itineraries, legs)
    return Network(legs, _whole_seats(demand / load), itineraries, fares, chances)


def _whole_seats(wanted: Floats) -> Floats:
    """Round the seats by largest remainder, which keeps the total. No leg is left without a seat."""
    seats = np.maximum(np.floor(wanted), 1)
    missing = max(round(wanted.sum() - seats.sum()), 0)
    seats[np.argsort(seats - wanted, kind="stable")[:missing]] += 1
    return seats
