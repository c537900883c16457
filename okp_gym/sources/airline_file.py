"""The text of Topaloglu's airline problems.

It holds the number of periods; the number of legs, and "from to seats" for each; the number of itineraries, and
"from to class fare" for each; and for each period its number, then "[ from to class ] chance" for every itinerary.
"""

import math
import re
from pathlib import Path

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.sources.airline_network import HUB, Itinerary, Leg, Network
from okp_gym.storage import StrPath

_ROUNDING = 1e-6  # What printed chances may sum to beyond 1.
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WHOLE = re.compile(r"[0-9]{1,15}(\.0*)?")
_WORDS_A_CHANCE = 6
_LONGEST_QUOTE = 60


class _Lines:
    """The lines that are neither blank nor comments, one at a time, with errors that name the latest."""

    def __init__(self, text: str, origin: str) -> None:
        numbered = enumerate(re.split(r"\r\n|\r|\n", text), start=1)
        stripped = ((number, line.partition("#")[0].strip()) for number, line in numbered)
        self._rest = ((number, line) for number, line in stripped if line)
        self._origin = origin
        self._number = 1
        self._line = ""

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self._origin}, line {self._number}: {problem}")

    def unexpected(self, wanted: str) -> ValueError:
        return self.error(f"expected {wanted}, and found {self._line[:_LONGEST_QUOTE]!r}")

    def words(self, wanted: str, count: int | None = None) -> list[str]:
        following = next(self._rest, None)
        if following is None:
            raise self.error(f"the file ends here, before {wanted}")
        self._number, self._line = following
        words = self._line.replace("[", " [ ").replace("]", " ] ").split()
        if count is not None and len(words) != count:
            raise self.unexpected(wanted)
        return words

    def check_ended(self, wanted: str) -> None:
        following = next(self._rest, None)
        if following is not None:
            self._number, self._line = following
            raise self.unexpected(wanted)

    def count(self, what: str, least: int = 1) -> int:
        (word,) = self.words(what, 1)
        return self.whole(word, what, least)

    def whole(self, word: str, what: str, least: int = 0) -> int:
        if not _WHOLE.fullmatch(word) or float(word) < least:
            raise self.error(f"{what} must be a whole number of at least {least}, not {word[:_LONGEST_QUOTE]!r}")
        return int(float(word))

    def amount(self, word: str, what: str) -> float:
        if not _NUMBER.fullmatch(word) or not 0 <= float(word) < math.inf:
            raise self.error(f"{what} must be a finite number that is not negative, not {word[:_LONGEST_QUOTE]!r}")
        return abs(float(word))  # Never -0.

    def itinerary(self, words: list[str]) -> Itinerary:
        origin, destination, fare_class = words
        return Itinerary(
            self.whole(origin, "an airport"), self.whole(destination, "an airport"), self.whole(fare_class, "a class")
        )


def read_network(path: StrPath) -> Network:
    data = Path(path).read_bytes()
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    # Only a comment can rightly hold anything but ASCII.
    return parsed_network(data.decode(encoding, errors="replace"), str(path))


def parsed_network(text: str, origin: str) -> Network:
    lines = _Lines(text, origin)
    periods = lines.count("the number of periods")
    seats = _seats(lines)
    fares = _fares(lines, seats)
    columns = {itinerary: column for column, itinerary in enumerate(fares)}
    chances = np.array([_chances(lines, period, periods, columns) for period in range(periods)])
    lines.check_ended(f"nothing after the last of the {periods} periods")
    network = Network(
        tuple(seats), np.array(list(seats.values()), float), tuple(fares), np.array(list(fares.values())), chances
    )
    if not network.fares[chances.any(axis=0)].any():
        raise lines.error("no period can bring a request with a fare, so there is nothing to decide")
    return network


def _seats(lines: _Lines) -> dict[Leg, int]:
    count = lines.count("the number of legs", least=2)
    seats: dict[Leg, int] = {}
    for number in range(1, count + 1):
        origin, destination, room = lines.words(f"leg {number} of {count}, as 'from to seats'", 3)
        leg = Leg(lines.whole(origin, "an airport"), lines.whole(destination, "an airport"))
        if leg.count(HUB) != 1:
            raise lines.error(f"a leg joins the hub, which is airport {HUB}, and a spoke; {leg} does not")
        if leg in seats:
            raise lines.error(f"the leg {leg} is listed twice")
        seats[leg] = lines.whole(room, "the number of seats", least=1)
    return seats


def _fares(lines: _Lines, seats: dict[Leg, int]) -> dict[Itinerary, float]:
    count = lines.count("the number of itineraries")
    fares: dict[Itinerary, float] = {}
    for number in range(1, count + 1):
        *name, fare = lines.words(f"itinerary {number} of {count}, as 'from to class fare'", 4)
        itinerary = lines.itinerary(name)
        if itinerary.origin == itinerary.destination:
            raise lines.error(f"the itinerary {itinerary} ends where it begins")
        if itinerary in fares:
            raise lines.error(f"the itinerary {itinerary} is listed twice")
        for leg in itinerary.legs:
            if leg not in seats:
                raise lines.error(f"the itinerary {itinerary} needs the leg {leg}, which is not listed")
        fares[itinerary] = lines.amount(fare, "a fare")
    return fares


def _chances(lines: _Lines, period: int, periods: int, columns: dict[Itinerary, int]) -> Floats:
    wanted = f"the chances of period {period} (of 0 to {periods - 1})"
    number, *words = lines.words(wanted)
    if not _WHOLE.fullmatch(number) or float(number) != period or words[:1] != ["["]:
        raise lines.unexpected(wanted)
    chances = np.full(len(columns), np.nan)
    for start in range(0, len(words), _WORDS_A_CHANCE):
        entry = words[start : start + _WORDS_A_CHANCE]
        if len(entry) < _WORDS_A_CHANCE or entry[0] != "[" or entry[4] != "]":
            raise lines.error(f"expected '[ from to class ] chance', and found {' '.join(entry)[:_LONGEST_QUOTE]!r}")
        itinerary = lines.itinerary(entry[1:4])
        if itinerary not in columns:
            raise lines.error(f"{itinerary} has a chance, but is not among the itineraries")
        if not math.isnan(chances[columns[itinerary]]):
            raise lines.error(f"{itinerary} has two chances")
        chances[columns[itinerary]] = lines.amount(entry[5], "a chance")
    for itinerary, column in columns.items():
        if math.isnan(chances[column]):
            raise lines.error(f"period {period} gives no chance for {itinerary}")
    if chances.sum() > 1 + _ROUNDING:
        raise lines.error(f"the chances of period {period} sum to {chances.sum():.9g}, which is more than 1")
    return chances


def network_text(network: Network) -> str:
    """Write a network as text that `parsed_network` reads back to the last bit."""
    lines = [str(len(network.chances)), str(len(network.legs))]
    for leg, seats in zip(network.legs, network.seats.tolist(), strict=True):
        lines.append(f"{leg.origin} {leg.destination} {seats:.0f}")
    lines.append(str(len(network.itineraries)))
    for itinerary, fare in zip(network.itineraries, network.fares.tolist(), strict=True):
        lines.append(f"{itinerary.origin} {itinerary.destination} {itinerary.fare_class} {fare!r}")
    for period, chances in enumerate(network.chances.tolist()):
        entries = (f"{itinerary} {chance!r}" for itinerary, chance in zip(network.itineraries, chances, strict=True))
        lines.append(f"{period} {' '.join(entries)}")
    return "\n".join(lines) + "\n"
