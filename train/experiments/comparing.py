"""Running a comparison and publishing it: for `okp compare`, `okp demo` and scripts."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from baselines import ThresholdPolicy
from okp_gym import Results, Traces, evaluate
from okp_gym.evaluation.results.policy_results import Evidence
from okp_gym.evaluation.results.results_files import POLICY_MAPS, SHARED_MAPS
from okp_gym.policies import Player, PolicyLike
from okp_gym.readers.episodes import SHORT
from okp_gym.sources import Source
from okp_gym.sources.protocol import notes_of
from okp_gym.storage import StrPath
from train.experiments import specs
from train.experiments.evidence import save_witnesses, with_evidence
from train.inputs.data import Data
from train.outputs import console, folders
from train.outputs.json_output import print_json
from train.report.comparison import comparison_report
from train.report.owner import Posted
from train.report.page import Report, Section

_NEARLY_FULL = 1 - 1e-9  # A price need not be defined where nothing fits.
_KEY = (
    "earned: the share of the optimum. mean, worst: OPT/ALG on these episodes (*: over the expected value). fair α and "
    "guarantee are proven; trivial is no better than accepting everything. What was found is evidence, not proof."
)
_CALENDAR_KEY = (
    "earned: the share of the optimum. mean, worst: OPT/ALG on these episodes, with an upper bound for OPT where it is "
    "not proven. A guarantee is proven within the policy's limits. What was found is evidence, not proof."
)


def write_report(
    results: Results,
    out: StrPath,
    *,
    description: str = "",
    policies: Mapping[str, PolicyLike] | None = None,
    source: Source | None = None,
) -> Path:
    """Write what `okp compare` writes: the page, its tables and figures, and the results.

    Args:
        results: What `okp_gym.evaluate` returned. The figures of early against late need `acceptance_maps=True`, as
            do the loads and the lead times of bookings.
        out: The folder to write into.
        description: What the episodes are, for the page's subtitle.
        policies: The policies that gave the results, by name. With `source`, those without a proof are also
            stress-tested, and on one knapsack audited.
        source: The source that gave the results.

    Returns:
        The path of the page.

    Raises:
        TypeError: If `results` is not a `Results`.
        ValueError: If only one of `policies` and `source` is given, if `policies` lacks one that is in the results,
            or if `out` cannot take a report.
    """
    if not isinstance(results, Results):
        raise TypeError(f"write_report takes what okp_gym.evaluate returns, not {type(results).__name__}")
    if (policies is None) != (source is None) or (policies is not None and not set(results) <= set(policies)):
        raise ValueError("the audit and the stress test need both the source and every policy in the results")
    folder = folders.report_folder(Path(out))
    witnesses: dict[str, Traces] = {}
    if policies is not None and source is not None:
        results, witnesses = with_evidence(results, policies, source)
    report = comparison_report(results, description, {}, _posted_prices(results, policies or {}))
    return _publish(results, witnesses, report, folder)


def compare(
    entries: Sequence[specs.Entry],
    notes: Sequence[str],
    data: Data,
    *,
    out: Path,
    as_json: bool,
    episodes: int | None,
    seed: int,
    audits: bool,
    alpha: float | None = None,
    start: float = 0.0,
    time_limit: float | None = None,
    more_sections: Sequence[Section] = (),
) -> None:
    """Play the entries, write the report into `out`, and print what was found."""
    policies = specs.by_name(entries)
    witnesses: dict[str, Traces] = {}
    with console.progress("Comparing") as advance:
        results = evaluate(
            policies,
            data.source,
            episodes,
            seed,
            alpha=alpha,
            start=start,
            history=data.earlier or (),
            time_limit=time_limit,
            acceptance_maps=True,
            on_progress=advance,
        )
    results.notes += [*notes, *specs.caveats(entries, data)]
    if audits:
        with console.progress("Auditing" if results.shape.is_one_knapsack else "Stress-testing") as advance:
            results, witnesses = with_evidence(results, policies, data.source, seed, advance)
    with console.progress("Writing the report"):
        shown = replace(results, policies={entry.name: results[entry.name] for entry in entries if entry.shown})
        curves = {entry.name: entry.curve for entry in entries if entry.curve}
        report = comparison_report(shown, data.description, curves, _posted_prices(results, policies))
        report = replace(report, sections=[*report.sections, *more_sections])
        page = _publish(results, witnesses, report, out)
    if as_json:
        _print_summary(report, out)
    else:
        report.show()
        console.tell(_key(results), "dim")
    console.tell_notes(note for note in results.notes if note not in notes_of(data.source))
    console.tell(f"Report: {page}")


def _posted_prices(results: Results, policies: Mapping[str, PolicyLike]) -> dict[str, Posted]:
    """For stays that end, whose prices are by a unit of time and so the hardest to read."""
    if not results.departures:
        return {}
    prices = {}
    for name, given in policies.items():
        player = Player.of(given)
        posting = player.posting(2) if isinstance(player.policy, ThresholdPolicy) else None
        if posting is not None:
            prices[name] = Posted(*posting.prices(np.array([0.0, _NEARLY_FULL])).tolist())
    return prices


def _print_summary(report: Report, out: Path) -> None:
    """What summary.json holds, without the counts behind the figures."""
    summary = json.loads((out / "summary.json").read_bytes())
    for key in SHARED_MAPS:
        del summary[key]
    for policy in summary["policies"].values():
        for key in POLICY_MAPS:
            del policy[key]
    print_json({**summary, "findings": report.findings})


def _key(results: Results) -> str:
    """What the columns of the terminal's table mean."""
    key = _KEY if results.shape.is_one_knapsack else _CALENDAR_KEY
    if any(name.endswith(SHORT) for name in results.names):
        key += " †: in the short last window."
    return key


def _publish(results: Results, witnesses: Mapping[str, Traces], report: Report, out: Path) -> Path:
    results.save(out)
    page = report.write(out)
    if witnesses or all(one.evidence == Evidence() for one in results.values()):
        save_witnesses(witnesses, out)  # Results that were loaded with their evidence keep the files behind it.
    return page
