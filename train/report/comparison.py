"""The report of one comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from okp_gym import Results, plots
from okp_gym.problem.bounds import is_one_density
from okp_gym.problem.shapes import Problem
from okp_gym.readers.episodes import SHORT
from train.report.bookings import booking_sections
from train.report.columns import SMALL_ITEM_BOUND, calendar_terms, label, measured_cells, terms
from train.report.findings import KINDS, Findings
from train.report.owner import Owner, Posted
from train.report.page import Plot, Report, Section
from train.report.tables import Cell, Table, at_least, interval, number
from train.report.units import amount, density_meaning, price_unit_of, priced_thing

_BRIEF = (
    "policy",
    "earned",
    "mean",
    "worst",
    "unfairness",
    "fair α",
    "α found",
    "guarantee",
    "worst found",
    "violations",
    "told",
)
_NOT_IN_A_TERMINAL = ("told", "α found")
_BOUNDS = (SMALL_ITEM_BOUND, "guarantee")
_MOST_TIMING_FIGURES = 3
_MOST_ACCEPTANCE_MAPS = 1
_TIMING = (
    "The chance that an item that fits is accepted, in each third of the episode. Where the three curves lie on "
    "one another, the time of arrival makes no difference. A curve is missing where the knapsack was full."
)
_BOOKING_TIMING = (
    "The chance that a request that has room is accepted, among the first, the middle and the last third of an "
    "episode's requests, in the order in which they were made. Where the three curves lie on one another, that order "
    "makes no difference. A curve is missing where no request had room."
)
_ACCEPTANCE = (
    "The share accepted among items that fitted, by how full the knapsack was. A fair window is hatched, at its "
    "mean position if a prediction moves it. Grey is where no item was met."
)
_BOOKING_ACCEPTANCE = (
    "The share accepted among requests that had room, by the highest load that each would meet in any resource that "
    "it uses, for as long as it stays. A stretch in which the policy asks one price, or aims to, is hatched. Grey is "
    "where no request was met."
)

Curves = Mapping[str, Sequence[Mapping[str, Any]]]


def comparison_report(
    results: Results, description: str, curves: Curves, prices: Mapping[str, Posted] | None = None
) -> Report:
    """`prices` are those of the policies that post one by utilization alone."""
    shown = {name: label(name, one.claims) for name, one in results.items()}
    if len(set(shown.values())) < len(shown):  # A label happens to be another policy's name.
        shown = {name: f"{text} [{place}]" for place, (name, text) in enumerate(shown.items(), 1)}
    results = replace(results, policies={shown[name]: one for name, one in results.items()})
    findings = Findings(results, [shown[name] for name in curves])
    first = next(iter(results))
    count = len(results.optimum)
    episodes = f"{count:,} episodes" if count > 1 else f"{count} episode"
    if description:
        episodes += f" of {description}"
    versus = f"mean less {first}'s" if len(first) <= 12 else "mean less the first's"
    explained = [
        *(terms(results.max_weight) if results.shape.is_one_knapsack else calendar_terms()),
        *_own_terms(results),
        (versus, f"the difference from {first}, paired by episode. Its 95% interval needs six episodes."),
        *((name, f"{one.claims.about}.") for name, one in results.items() if one.claims.about),
    ]
    paragraphs = findings.paragraphs()
    shown_curves = {shown[name]: curve for name, curve in curves.items()}
    sections = [*booking_sections(findings), *_sections(findings, shown_curves)]
    if results.demand is not None:
        posted = {shown[name]: price for name, price in (prices or {}).items() if name in shown}
        owner = Owner(findings, results.demand, posted)
        paragraphs.insert(1, owner.paragraph())
        sections.insert(0, owner.section())
    return Report(
        title="Online knapsack comparison",
        subtitle=f"{episodes}, {_densities(results)}.",
        table=comparison_table(findings, versus),
        notes=results.notes,
        terms=explained,
        sections=sections,
        findings=paragraphs,
    )


def _densities(results: Results) -> str:
    bounds = results.bounds
    unit = price_unit_of(results)
    if is_one_density(bounds):
        return "in which every request has the same density"
    if unit is None:
        return f"with density bounds {bounds}"
    low, high = (density * unit.factor for density in bounds)
    if results.shape.problem is Problem.BOOKINGS:
        prices = f"from {amount(low)} to {amount(high)} per {unit.name}"
        return f"at prices {prices} for each {priced_thing(results)}"
    if unit.factor == 1:
        return f"with density bounds {bounds} per {unit.name}"
    return f"with densities from {low:.4g} to {high:.4g} per {unit.name}, which options take as {bounds}"


def comparison_table(findings: Findings, versus: str = "mean less the first's") -> Table:
    """Grouped by kind, and within a kind the best earner first. Columns that nobody fills are left out."""
    results = findings.results
    rows = []
    summary = results.summary().to_dict("index")
    for name in sorted(findings.ranked, key=lambda name: KINDS.index(findings.kind(name))):
        one = results[name]
        row = summary[name]
        cells = measured_cells(row, one.claims, results.bounds, results.max_weight, results.shape)
        if results.names[int(one.ratios.argmax())].endswith(SHORT):
            cells["worst"] = cells["worst"]._replace(text=cells["worst"].text + "†")
        bounds = {title: cells.pop(title) for title in _BOUNDS}
        if not results.shape.is_one_knapsack:
            del bounds[SMALL_ITEM_BOUND]
        told = cells.pop("told")
        colour = plots.colour_of(name, findings.featured) if name in findings.featured else ""
        rows.append(
            {
                "policy": Cell(name, colour=colour),
                "kind": Cell(findings.kind(name)),
                **cells,
                "α found": number(one.evidence.fair_window and one.evidence.fair_window.alpha, ".2f"),
                **bounds,
                "worst found": at_least(one.evidence.worst_ratio, ".1f"),
                "told": told,
                # Counts from policies' own windows cannot be compared.
                "violations": number(row["violations"] if results.window else None, ".1f"),
                versus: number(row["difference"], "+.3f"),
                "its interval": interval(row["difference_low"], row["difference_high"]),
            }
        )
    optional = ("α found", "worst found", "violations")
    header = [key for key in rows[0] if key not in optional or any(row[key].text != number(None).text for row in rows)]
    body = [[row[key] for key in header] for row in rows]
    brief = list(_BRIEF)
    if results.shape.problem is Problem.BOOKINGS:  # Requests meet loads of their own, so a window promises little.
        brief.remove("fair α")
    return Table(header, body, brief=brief, group="kind", page_only=_NOT_IN_A_TERMINAL)


def _own_terms(results: Results) -> Iterator[tuple[str, str]]:
    if not results.shape.is_one_knapsack:
        yield (
            "density",
            f"{density_meaning(results)}. Prices go by it, and options take its bounds as {results.bounds}.",
        )
    if not results.shape.is_one_knapsack and any("shielded" in name for name in results):
        yield "shielded", "the same policy, overruled only where its choice would put the guarantee at risk."
    evidence = [one.evidence for one in results.values()]
    if any(found.fair_window for found in evidence):
        yield "α found", "evidence, not proof: the longest stretch in which a short audit found no unequal treatment."
    weights = [found.max_weight for found in evidence if found.max_weight]
    if weights and not results.shape.is_one_knapsack:
        yield (
            "worst found",
            "evidence, not proof: the worst ratio that a short stress test found, with made-up requests that take up "
            f"to {weights[0]:.3g} of a resource. Those episodes are in the folder witnesses.",
        )
    elif weights:
        yield (
            "worst found",
            f"evidence, not proof: the worst ratio that a short stress test found, with weights up to {weights[0]:.3g} "
            "of the capacity. The episodes behind both findings are in the folder witnesses.",
        )
    if any(name.endswith(SHORT) for name in results.names):
        yield "†", "the worst episode is a short last window, which --whole-windows leaves out."
    if results.window:
        yield "violations", f"decisions an episode that contradict an earlier one in the window {results.window}."


def _sections(findings: Findings, curves: Curves) -> Iterator[Section]:
    results = findings.results
    order = findings.featured
    few = replace(results, policies={name: results[name] for name in order})
    overview = [
        Plot("tradeoff", "Fairness against earnings", partial(plots.plot_tradeoff, few, by="unfairness")),
        Plot("cdf", "Distribution of ratios", partial(plots.plot_cdf, few)),
    ]
    if all(one.utilization is not None for one in few.values()):
        overview.append(Plot("utilization", "Utilization over time", partial(plots.plot_utilization, few)))
    if curves:
        draw = partial(plots.plot_learning, curves, order=list(dict.fromkeys([*order, *curves])))
        overview.append(Plot("learning", "Learning curves", draw))
    yield Section("Earnings and fairness", "The figures draw the policies that have a colour in the table.", overview)

    named = (findings.leader, findings.learner, findings.guaranteed, next(iter(results)), *order)
    mapped = [name for name in dict.fromkeys(named) if name and results[name].timing is not None]
    if not mapped:
        yield Section("Early against late", "These figures need results from evaluate(..., acceptance_maps=True).", [])
        return
    size = (3.4, 2.3)
    is_booking = results.shape.problem is Problem.BOOKINGS
    yield Section(
        "Early against late",
        _BOOKING_TIMING if is_booking else _TIMING,
        [
            Plot(f"timing-{i}", f"Early against late: {name}", partial(plots.plot_timing, results, name), size)
            for i, name in enumerate(mapped[:_MOST_TIMING_FIGURES], 1)
        ],
        small=True,
    )
    yield Section(
        "Who is accepted",
        _BOOKING_ACCEPTANCE if is_booking else _ACCEPTANCE,
        [
            Plot(f"acceptance-{i}", f"Acceptance by {name}", partial(plots.plot_acceptance, few, name), size)
            for i, name in enumerate([name for name in mapped if name in order][:_MOST_ACCEPTANCE_MAPS], 1)
        ],
        small=True,
    )
