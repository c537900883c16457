"""The report of one comparison."""

import math
from collections.abc import Mapping
from dataclasses import replace

from okp_gym import Results, plots
from okp_gym.arrays import Floats
from okp_gym.evaluation.results.policy_results import PROVEN, REFUTED
from okp_gym.problem.bounds import is_one_density
from okp_gym.problem.shapes import Problem
from okp_gym.readers.episodes import SHORT
from train.report import terms
from train.report.answers import answers, bad_results
from train.report.bookings import booking_sections
from train.report.columns import SMALL_ITEM_BOUND, calendar_terms, label, measured_cells, standing_terms
from train.report.columns import terms as knapsack_terms
from train.report.figures import Curves, figure_sections
from train.report.findings import KINDS, Findings
from train.report.owner import Owner
from train.report.page import Report
from train.report.tables import Cell, ReportTable, at_least, at_most, interval, number
from train.report.units import amount, price_unit_of, priced_thing

_BOUNDS = (SMALL_ITEM_BOUND, "guarantee")
_BRIEF = ("policy", "earned", "mean", "worst", "fair window", *_BOUNDS)
_BRIEF_TERMS = ("earned", "mean, worst", *_BOUNDS)


def comparison_report(
    results: Results, description: str, curves: Curves, prices: Mapping[str, Floats] | None = None
) -> Report:
    """Build the report. `prices` are those of the policies that post one by utilization alone."""
    shown = {name: label(name, one.claims) for name, one in results.items()}
    if len(set(shown.values())) < len(shown):  # A label happens to be another policy's name.
        shown = {name: f"{text} [{place}]" for place, (name, text) in enumerate(shown.items(), 1)}
    results = replace(results, policies={shown[name]: one for name, one in results.items()})
    curves = {shown[name]: curve for name, curve in curves.items()}
    posted = {shown[name]: price for name, price in (prices or {}).items() if name in shown}
    findings = Findings(results, list(curves))
    opening = answers(findings)
    paragraphs = findings.paragraphs()
    sections = [*booking_sections(findings), *figure_sections(findings, curves, posted)]
    if results.demand is not None:
        owner = Owner(findings, results.demand, posted)
        opening.append(owner.paragraph())
        paragraphs.insert(1, owner.paragraph())
        sections.insert(0, owner.section())
    count = len(results.optimum)
    episodes = f"{count:,} episodes" if count > 1 else f"{count} episode"
    if results.task:
        episodes += f" of {results.task} (digest {results.task_digest})"
    elif description:
        episodes += f" of {description}"
    first_terms, more_terms = _terms(findings)
    return Report(
        title="Online knapsack comparison",
        subtitle=f"{episodes}, {_densities(results)}.",
        table=comparison_table(findings),
        notes=[*bad_results(findings), *results.notes],
        terms=first_terms,
        sections=sections,
        answers=opening,
        findings=paragraphs,
        more_terms=more_terms,
    )


def _terms(findings: Findings) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """Return the definitions for the first table, and those that unfold on request."""
    results = findings.results
    columns = knapsack_terms(results.max_weight) if results.shape.is_one_knapsack else calendar_terms()
    first = [term for term in columns if term[0] in _BRIEF_TERMS]
    first[2:2] = terms.of_fairness(findings, _violations_title(findings))
    others = [
        *(term for term in columns if term[0] not in _BRIEF_TERMS),
        *terms.of_the_rest(findings),
        (_difference_title(results), "the difference in mean OPT/ALG, by episode. Its interval needs six episodes."),
        *((name, f"{one.claims.about}.") for name, one in results.items() if one.claims.about),
    ]
    if _violations_title(findings) is None:  # Then the first table has room for this column.
        first += [term for term in others if term[0] == "worst found"]
    first += standing_terms(one.claims for one in results.values())
    return [*first, *terms.of_policies(findings)], [term for term in others if term not in first]


def _difference_title(results: Results) -> str:
    first = next(iter(results))
    return f"difference from {first if len(first) <= 12 else 'the first policy'}"


def _violations_title(findings: Findings) -> str | None:
    """Return the title of the column of violations, or None if there is no common window and no unproven one."""
    results = findings.results
    if results.window:
        return f"violations in {results.window}"
    is_in_doubt = any(one.claims.window_is_trained_for or "window" in one.claims.unproven for one in results.values())
    return "violations in it" if is_in_doubt else None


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


def comparison_table(findings: Findings) -> ReportTable:
    """Build the table of policies, by kind and then by earnings. Columns that nobody fills are left out."""
    results = findings.results
    names = sorted(findings.ranked, key=lambda name: KINDS.index(findings.kind(name)))
    summary = results.summary().to_dict("index")
    rows = [_row(findings, name, summary[name]) for name in names]
    optional = ("claims", "α found", "worst found")
    header = [key for key in rows[0] if key not in optional or any(row[key].text != number(None).text for row in rows)]
    violations = _violations_title(findings)
    return ReportTable(
        header,
        [[row[key] for key in header] for row in rows],
        brief=[*_BRIEF, violations or "worst found"],
        group="kind",
        page_only=("worst",) if violations else (),
        folded=[place for place, name in enumerate(names) if name not in findings.featured],
    )


def _row(findings: Findings, name: str, summary: Mapping[str, float]) -> dict[str, Cell]:
    results = findings.results
    one = results[name]
    cells = measured_cells(summary, one.claims, results.bounds, results.max_weight, results.shape)
    if results.names[int(one.ratios_by_seed.max(axis=0).argmax())].endswith(SHORT):
        cells["worst"] = cells["worst"]._replace(text=cells["worst"].text + "†")
    bounds = {title: cells.pop(title) for title in _BOUNDS}
    if not results.shape.is_one_knapsack:
        del bounds[SMALL_ITEM_BOUND]
    told = cells.pop("told")
    window = findings.window(name)
    standing = one.standing.get("window")
    cells["fair window"] = Cell(REFUTED, math.nan) if standing == REFUTED else number(None)
    if window:
        mark = terms.UNPROVEN if one.claims.window_is_trained_for else "" if standing == PROVEN else f" {standing}"
        edges = (f"{round(edge, 2):g}" for edge in window)
        cells["fair window"] = Cell("–".join(edges) + mark, window.alpha)
    if title := _violations_title(findings):
        cells[title] = at_most(summary["violations"] if window or standing or results.window else None)
    colour = plots.colour_of(name, findings.featured) if name in findings.featured else ""
    return {
        "policy": Cell(name, colour=colour),
        "kind": Cell(findings.kind(name)),
        **cells,
        **bounds,
        "claims": Cell(one.claims.verdict or number(None).text),
        "α found": number(one.evidence.fair_window and one.evidence.fair_window.alpha, ".2f"),
        "worst found": at_least(one.evidence.worst_ratio, ".1f"),
        "told": told,
        _difference_title(results): number(summary["difference"], "+.3f"),
        "its interval": interval(summary["difference_low"], summary["difference_high"]),
    }
