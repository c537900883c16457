"""A comparison on traces, in the terms of whoever owns them: money, requests and prices."""

import math
from collections.abc import Iterator, Mapping

from okp_gym.arrays import Floats
from okp_gym.problem.bounds import is_one_density
from okp_gym.problem.demand import Demand
from okp_gym.problem.rounding import SUM_TIE
from okp_gym.problem.shapes import Problem
from train.report.bookings import on_lead_times
from train.report.findings import Findings
from train.report.page import Section
from train.report.tables import Cell, ReportTable, number, percent
from train.report.units import amount, priced_thing


class Owner:
    """Describes a comparison in the log's own units.

    `prices` has, from empty to full, those of the policies that post one by utilization alone.
    """

    def __init__(self, findings: Findings, demand: Demand, prices: Mapping[str, Floats]) -> None:
        self._findings = findings
        self._results = findings.results
        self._demand = demand
        self._prices = prices if self._results.departures and not is_one_density(self._results.bounds) else {}

    def paragraph(self) -> str:
        return " ".join([*self._on_demand(), *self._on_leader(), *self._on_prices()])

    def section(self) -> Section:
        rows = [self._row(name) for name in self._findings.ranked]
        text = (
            f"Totals over all {self._demand.requests:,} requests. Accepting whatever has room earns "
            f"{amount(self._demand.accepting_all)}. A request is turned away whether by choice or for lack of room."
        )
        if self._prices and self._results.resources:
            text += (
                " A price is for a whole resource, and a request pays it on the sum of its shares; where it rises, "
                "it goes by the highest load that the request would meet, from empty to full."
            )
        elif self._prices:
            text += " A price is for one unit of weight; where it rises, it runs from an empty knapsack to a full one."
        return Section(
            "In the log's own units", text, [], table=ReportTable(list(rows[0]), [list(r.values()) for r in rows])
        )

    def _row(self, name: str) -> dict[str, Cell]:
        one = self._results[name]
        earned = self._earned(name)
        turned_away = one.turned_away
        cells = {
            "policy": Cell(name),
            "earned": Cell(amount(earned), earned),
            "against accepting everything": number(self._gain(name), "+.1%"),
            "turned away": number(None) if turned_away is None else Cell(f"{turned_away:,}", turned_away),
            "of the requests": number(None) if turned_away is None else percent(turned_away / self._demand.requests),
        }
        unit = self._demand.price_unit
        if self._prices and unit is not None:
            cells[f"price per {unit.name}"] = self._price(name, unit.factor)
        if self._prices and (unit is None or unit.factor != 1):
            cells["price, as options take it"] = self._price(name, 1.0)
        return cells

    def _on_demand(self) -> Iterator[str]:
        mean = _multiple(self._demand.mean)
        peak = _multiple(self._demand.peak)
        results = self._results
        capacity = "the capacity"
        if results.resources:
            loads = self._demand.by_resource
            yield f"The resource most in demand is {results.resources[loads.index(max(loads))]}."
            capacity = "its capacity"
        if results.departures:
            held = "stays" if results.booked_ahead else "jobs"
            yield f"If all were admitted, the {held} would hold {mean} times {capacity} on average, and {peak} at most."
        elif len(results.optimum) == 1:
            yield f"The requests add up to {mean} times {capacity}."
        else:
            yield f"An episode's requests add up to {mean} times {capacity} on average, and {peak} at most."

    def _on_leader(self) -> Iterator[str]:
        leader = self._findings.leader
        gain = self._gain(leader)
        earned = f"In the log's units {leader} earns {amount(self._earned(leader))}"
        everything = amount(self._demand.accepting_all)
        if math.isnan(gain):
            yield f"{earned}."
        elif gain == 0:
            yield f"{earned}, as accepting everything does."
        else:
            size = "under 0.1%" if abs(gain) < 0.001 else f"{abs(gain):.1%}"
            yield f"{earned}, {size} {'more' if gain > 0 else 'less'} than the {everything} of accepting everything."
        yield from self._on_usage(leader)
        turned_away = self._results[leader].turned_away
        if turned_away is not None:
            anyway = self._demand.turned_away
            beside = "" if turned_away == anyway else f", where accepting everything turns away {anyway:,}"
            yield f"It turns away {turned_away:,} of {self._demand.requests:,} requests{beside}."
        yield from on_lead_times(self._results, leader)

    def _on_usage(self, name: str) -> Iterator[str]:
        """Restate the earnings as time held, where every density is 1 and so value is weight times duration."""
        unit = self._demand.price_unit
        if unit is not None and unit.factor != 1 and self._results.bounds == (1, 1):
            held = self._earned(name) / unit.factor
            yield f"That is as much as one {priced_thing(self._results)} held for {amount(held)} {unit.name}s."

    def _on_prices(self) -> Iterator[str]:
        """Say what the leader asks, and the best earner with one price, since that is what any desk can post."""
        unit = self._demand.price_unit
        if unit is None:
            return
        asking = [name for name in self._findings.ranked if name in self._prices and self._prices[name][-1] > 0]
        flat = [name for name in asking if self._is_flat(name)]
        for name in asking:
            if name not in (self._findings.leader, *flat[:1]):
                continue
            price = self._price(name, unit.factor).text
            sentence = f"{name} asks {price} per {unit.name} for each {priced_thing(self._results)}"
            if not self._is_flat(name):
                yield f"{sentence}, from empty to full."
            elif unit.factor == 1 or self._results.shape.problem is Problem.BOOKINGS:
                yield f"{sentence}."
            else:
                yield f"{sentence}, which options take as {self._price(name, 1).text}."

    def _is_flat(self, name: str) -> bool:
        return bool(self._prices[name][0] == self._prices[name][-1])

    def _earned(self, name: str) -> float:
        return float(self._results[name].earnings.sum())

    def _gain(self, name: str) -> float:
        if not self._demand.accepting_all:
            return math.nan
        gain = self._earned(name) / self._demand.accepting_all - 1
        return 0.0 if abs(gain) < SUM_TIE else gain

    def _price(self, name: str, factor: float) -> Cell:
        if name not in self._prices:
            return number(None)
        empty, full = (factor * self._prices[name][[0, -1]]).tolist()
        texts = dict.fromkeys(map(amount, (empty, full)))
        return Cell(" to ".join(texts), empty)


def _multiple(capacities: float) -> str:
    return f"{capacities:,.0f}" if capacities >= 100 else f"{capacities:.3g}"
