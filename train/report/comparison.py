"""The report of one comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from okp_gym import Results, plots
from okp_gym.readers.episodes import SHORT
from train.report.columns import label, measured_cells, terms
from train.report.page import Plot, Report, Section
from train.report.tables import Cell, Table, interval, number
from train.report.verdict import KINDS, Verdict

_BRIEF = ("policy", "mean", "worst", "unfairness", "fair α", "α found", "guarantee", "worst found", "violations")
_BOUNDS = ("small-item bound", "guarantee")
_TIMED, _MAPPED = 3, 1

Curves = Mapping[str, Sequence[Mapping[str, Any]]]


def comparison_report(results: Results, description: str, curves: Curves) -> Report:
    shown = {name: label(name, one.claims.oracle) for name, one in results.items()}
    results = replace(results, policies={shown[name]: one for name, one in results.items()})
    verdict, first, count = Verdict(results), next(iter(results)), len(results.optimum)
    episodes = f"{count:,} episode{'s' * (count > 1)}"
    versus = f"mean less {first}'s" if len(first) <= 12 else "mean less the first's"
    explained = [
        *(term for term in terms(results.max_weight) if not (results.departures and term[0] in _BOUNDS)),
        *_own_terms(results),
        (versus, f"the difference from {first}, paired by episode. Intervals are 95% bootstrap intervals."),
        *((name, f"{one.claims.about}.") for name, one in results.items() if one.claims.about),
    ]
    return Report(
        "Online knapsack comparison",
        f"{episodes}{description and f' of {description}'}, with density bounds {results.bounds}.",
        comparison_table(verdict, versus),
        results.notes,
        explained,
        list(_sections(verdict, {shown[name]: curve for name, curve in curves.items()})),
        verdict.sentences(),
    )


def comparison_table(verdict: Verdict, versus: str = "mean less the first's") -> Table:
    """Grouped by kind, and within a kind the best earner first. Columns that nobody fills are left out."""
    results, rows = verdict.results, []
    summary = results.summary().to_dict("index")
    for name in sorted(verdict.ranked, key=lambda name: KINDS.index(verdict.kind(name))):
        one, row = results[name], summary[name]
        cells = measured_cells(row, one.claims.in_expectation, results.bounds, results.max_weight)
        if results.names[int(one.ratios.argmax())].endswith(SHORT):
            cells["worst"] = cells["worst"]._replace(text=cells["worst"].text + "†")
        bounds = {title: cells.pop(title) for title in _BOUNDS}
        if one.claims.competitive_ratio is None and one.evidence.fair_window:
            cells["fair α"] = number(None)  # It trained for a window, which is no proof.
        colour = plots.colour_of(name, verdict.featured) if name in verdict.featured else ""
        rows.append(
            {
                "policy": Cell(name, colour=colour),
                "kind": Cell(verdict.kind(name)),
                **cells,
                "α found": number(one.evidence.fair_window and one.evidence.fair_window.alpha, ".2f"),
                **({} if results.departures else bounds),
                "worst found": number(one.evidence.worst_ratio, ".1f"),
                # Counts from policies' own windows cannot be compared.
                "violations": number(row["violations"] if results.window else None, ".1f"),
                versus: number(row["difference"], "+.3f"),
                "its interval": interval(row["difference_low"], row["difference_high"]),
            }
        )
    optional = ("α found", "worst found", "violations")
    header = [key for key in rows[0] if key not in optional or any(row[key].text != number(None).text for row in rows)]
    return Table(header, [[row[key] for key in header] for row in rows], _BRIEF, group="kind")


def _own_terms(results: Results) -> Iterator[tuple[str, str]]:
    evidence = [one.evidence for one in results.values()]
    if any(found.fair_window for found in evidence):
        yield "α found", "evidence, not proof: the longest stretch in which a short audit found no unequal treatment."
    if weights := [found.max_weight for found in evidence if found.max_weight]:
        yield (
            "worst found",
            f"evidence, not proof: the worst ratio that a short stress test found, with weights up to {weights[0]:.3g} "
            "of the capacity. The episodes behind both findings are in the folder witnesses.",
        )
    if any(name.endswith(SHORT) for name in results.names):
        yield "†", "the worst episode is a short last window, which --whole-windows leaves out."
    if results.window:
        yield "violations", f"decisions an episode that contradict an earlier one in the window {results.window}."


def _sections(verdict: Verdict, curves: Curves) -> Iterator[Section]:
    results, order = verdict.results, verdict.featured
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

    named = (verdict.leader, verdict.learner, verdict.guaranteed, next(iter(results)), *order)
    mapped = [name for name in dict.fromkeys(named) if name and results[name].timing is not None]
    if not mapped:
        yield Section("Early against late", "These figures need results from evaluate(..., acceptance_maps=True).", [])
        return
    size = (3.4, 2.3)
    yield Section(
        "Early against late",
        "The chance that an item that fits is accepted, in each third of the episode. Where the three curves lie on "
        "one another, the time of arrival makes no difference. A curve is missing where the knapsack was full.",
        [
            Plot(f"timing-{i}", f"Early against late: {name}", partial(plots.plot_timing, results, name), size)
            for i, name in enumerate(mapped[:_TIMED], 1)
        ],
        small=True,
    )
    yield Section(
        "Who is accepted",
        "The share accepted among items that fitted, by how full the knapsack was. A fair window is hatched, at its "
        "mean position if a prediction moves it. Grey is where no item was met.",
        [
            Plot(f"acceptance-{i}", f"Acceptance by {name}", partial(plots.plot_acceptance, few, name), size)
            for i, name in enumerate([name for name in mapped if name in order][:_MAPPED], 1)
        ],
        small=True,
    )
