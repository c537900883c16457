"""The parts of a report that only bookings have: the load of each resource, and prices by lead time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from okp_gym import Results, plots
from okp_gym.arrays import Floats
from okp_gym.evaluation.lead_times import ACCEPTED, DECLINED, NO_ROOM
from train.report.findings import Findings
from train.report.page import Plot, Section
from train.report.tables import Cell, ReportTable, number, percent
from train.report.units import amount, price_unit_of, priced_thing


class ByLead:
    """One policy's results, with an entry for each band of lead time. An entry is NaN where there is no request."""

    def __init__(self, results: Results, name: str) -> None:
        totals = results[name].by_lead
        assert totals is not None
        self._requests, self._values, self._volumes = totals
        unit = price_unit_of(results)
        self._factor = 1.0 if unit is None else unit.factor
        self.offered = self._requests.sum(axis=0)
        self.offered_price = self._factor * _quotient(self._values.sum(axis=0), self._volumes.sum(axis=0))

    def share(self, outcome: int) -> Floats:
        return _quotient(self._requests[outcome], self.offered)

    def price(self, outcome: int) -> Floats:
        return self._factor * _quotient(self._values[outcome], self._volumes[outcome])


def booking_sections(findings: Findings) -> Iterator[Section]:
    results = findings.results
    if results.lead_bands:
        yield _prices_by_lead(findings)
        yield _leader_by_lead(findings)
    if results.asked_loads is not None:
        yield _loads(findings, results.asked_loads)


def on_lead_times(results: Results, name: str) -> Iterator[str]:
    """How a policy treats the latest bookings and the earliest, if it declines any of them that has room."""
    if not results.lead_bands:
        return
    by_lead = ByLead(results, name)
    met = np.flatnonzero(by_lead.offered)
    if len(met) < 2:
        return
    shares = by_lead.share(DECLINED)
    late = met[0]
    early = met[-1]
    if not shares[late] and not shares[early]:
        return
    yield (
        f"By choice it declines {percent(shares[late]).text} of those booked {results.lead_bands[late].name} ahead, "
        f"and {percent(shares[early]).text} of those booked {results.lead_bands[early].name} ahead."
    )


def _prices_by_lead(findings: Findings) -> Section:
    results = findings.results
    bands = [band.name for band in results.lead_bands]
    by_lead = {name: ByLead(results, name) for name in findings.ranked}
    common = by_lead[findings.leader]
    counts = [number(count, ",.0f") for count in common.offered]
    rows = [[Cell("on offer"), *map(_at_price, counts, common.offered_price)]]
    for name, one in by_lead.items():
        shares = map(percent, one.share(ACCEPTED))
        rows.append([Cell(name), *map(_at_price, shares, one.price(ACCEPTED))])

    unit = price_unit_of(results)
    per_time = "per unit of time" if unit is None else f"per {unit.name}"
    text = (
        "By how far ahead they were booked: the requests on offer and their mean price, and then the share of them "
        f"that each policy accepted and the mean price of those. A price is {per_time} for each "
        f"{priced_thing(results)}, and a mean is all the value over all the room and time. A band stops short of its "
        "upper end. Bands may differ in season as well as in lead time."
    )
    accepted = {name: 100 * by_lead[name].share(ACCEPTED) for name in findings.featured}
    prices = {name: by_lead[name].price(ACCEPTED) for name in findings.featured}
    draw = partial(plots.draw_by_lead, bands=bands)
    figures = [
        Plot(
            "lead-accepted",
            "Share accepted, by lead time",
            partial(draw, lines=accepted, label="% of requests accepted"),
        ),
        Plot(
            "lead-prices",
            "Mean price accepted, by lead time",
            partial(draw, lines=prices, label=f"mean price {per_time}", on_offer=common.offered_price),
        ),
    ]
    return Section("Prices by lead time", text, figures, table=ReportTable(["policy", *bands], rows))


def _leader_by_lead(findings: Findings) -> Section:
    by_lead = ByLead(findings.results, findings.leader)
    columns = {
        "booked ahead by": [Cell(band.name) for band in findings.results.lead_bands],
        "requests": [number(count, ",.0f") for count in by_lead.offered],
        "accepted": list(map(percent, by_lead.share(ACCEPTED))),
        "declined": list(map(percent, by_lead.share(DECLINED))),
        "no room": list(map(percent, by_lead.share(NO_ROOM))),
        "mean price accepted": list(map(_price, by_lead.price(ACCEPTED))),
        "mean price declined": list(map(_price, by_lead.price(DECLINED))),
    }
    table = ReportTable(list(columns), list(zip(*columns.values(), strict=True)))
    text = "A request that is declined had room, and the policy chose not to take it."
    return Section(f"What {findings.leader} turns away", text, [], table=table)


def _loads(findings: Findings, asked: Floats) -> Section:
    results = findings.results
    rows = [[Cell("asked for"), *map(percent, asked)]]
    for name in findings.ranked:
        used = results[name].loads
        assert used is not None
        rows.append([Cell(name), *map(percent, used)])
    text = "The share of the capacity that all the requests would take, and the share that each policy used"
    if results.departures:
        text += ", as means over the time from an episode's first arrival to its last. Each episode starts empty."
    else:
        text += ", as means over the episodes."
    title = "The load of each resource" if results.resources else "The load"
    return Section(title, text, [], table=ReportTable(["policy", *(results.resources or ["mean load"])], rows))


def _price(price: float) -> Cell:
    return number(None) if np.isnan(price) else Cell(amount(price), price)


def _at_price(cell: Cell, price: float) -> Cell:
    return cell if np.isnan(price) else cell._replace(text=f"{cell.text} at {amount(price)}")


def _quotient(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)
