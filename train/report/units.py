"""Amounts and prices as a report shows them, and what a price is for."""

from okp_gym import Results
from okp_gym.problem.demand import PriceUnit


def amount(value: float) -> str:
    """Format an amount: whole from a thousand on, and to four digits below."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def price_unit_of(results: Results) -> PriceUnit | None:
    return results.demand.price_unit if results.demand else None


def priced_thing(results: Results) -> str:
    """Name what a price is for. With several resources, weights have no one unit, so a density goes by shares."""
    return "whole resource" if results.resources else "unit of weight"


def density_meaning(results: Results) -> str:
    """Say what a density is, for jobs and bookings."""
    size = "the sum of its shares of the resources" if results.resources else "its weight"
    stay = " and by its duration" if results.departures else ""
    return f"what a request pays, divided by {size}{stay}"
