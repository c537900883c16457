"""Running a comparison and publishing it: for `okp compare`, `okp demo` and scripts."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from okp_gym import Results, Traces, safe_writes
from okp_gym.evaluation.comparison import Contender
from okp_gym.evaluation.results.policy_results import CLAIMED, Evidence
from okp_gym.evaluation.results.results_files import POLICY_MAPS, SHARED_MAPS
from okp_gym.sources import Source
from okp_gym.sources.protocol import notes_of
from okp_gym.storage import StrPath
from train.experiments import specs
from train.experiments.evidence import save_witnesses, with_evidence
from train.inputs.data import Data
from train.outputs import console, folders
from train.outputs.json_output import print_json
from train.report.columns import TRIVIAL
from train.report.comparison import comparison_report
from train.report.page import Report, Section
from train.report.prices import posted_prices
from train.report.terms import UNPROVEN

_KEY = (
    "earned is the share of the optimum in hindsight. mean is the mean OPT/ALG, the optimum over the earnings, so 1 "
    "is perfect. In a fair window, the time of arrival makes no difference. A guarantee is the proven worst OPT/ALG."
)
_MARKS = {
    "*": "A * marks a randomized policy, judged by its expected earnings.",
    "†": "A † marks a short last window.",
    UNPROVEN: f"A {UNPROVEN} marks a window that was trained for, and is not proven.",
    CLAIMED: f"What is {CLAIMED} is stated by the policy's own class, and has only been tested.",
    TRIVIAL: f"A {TRIVIAL} guarantee is no better than accepting everything.",
}


def write_report(
    results: Results,
    out: StrPath,
    *,
    description: str = "",
    policies: Mapping[str, Contender] | None = None,
    source: Source | None = None,
) -> Path:
    """Write what `okp compare` writes: the page, its tables and figures, and the results.

    Args:
        results: What `okp_gym.evaluate` returned. The figures of early against late need `acceptance_maps=True`, as
            do the loads and the lead times of bookings.
        out: The folder to write into.
        description: What the episodes are, for the page's subtitle.
        policies: The policies that gave the results, by name. With `source`, those without a proof are also
            audited and stress-tested.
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
    with folders.report_folder(Path(out)) as folder:
        witnesses: dict[str, Traces] = {}
        if policies is not None and source is not None:
            results, witnesses = with_evidence(results, policies, source)
        report = comparison_report(results, description, {}, posted_prices(policies or {}))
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
    draft: Path | None = None,
) -> None:
    """Play the entries, write the report into `out` with what a `draft` folder holds, and print what was found."""
    policies = specs.by_name(entries)
    witnesses: dict[str, Traces] = {}
    with console.progress("Comparing") as advance:
        results = data.evaluate(
            policies,
            episodes,
            seed,
            alpha=alpha,
            start=start,
            time_limit=time_limit,
            acceptance_maps=True,
            on_progress=advance,
        )
    results.notes += [*notes, *specs.caveats(entries, data)]
    if audits:
        with console.progress("Auditing") as advance:
            results, witnesses = with_evidence(results, policies, data.source, seed, advance)
    with console.progress("Writing the report"), safe_writes.together(out):
        if draft:
            folders.adopt(draft, out)
        curves = {entry.name: entry.curve for entry in entries if entry.curve}
        report = comparison_report(results, data.description, curves, posted_prices(policies))
        report = replace(report, sections=[*more_sections, *report.sections])
        page = _publish(results, witnesses, report, out)
    if as_json:
        _print_summary(report, out)
    else:
        report.show()
        console.tell(_key(report), "dim")
        for section in more_sections:
            section.show()
    console.tell_notes(note for note in results.notes if note not in notes_of(data.source))
    console.tell(f"Report: {page}")


def _print_summary(report: Report, out: Path) -> None:
    """Print what summary.json holds, without the counts behind the figures."""
    summary = json.loads((out / "summary.json").read_bytes())
    for key in (*SHARED_MAPS, "groups"):
        del summary[key]
    for policy in summary["policies"].values():
        for key in (*POLICY_MAPS, "by_seed"):
            del policy[key]
    print_json({**summary, "answers": report.answers, "findings": report.findings})


def _key(report: Report) -> str:
    """What the columns of the terminal's table mean."""
    cells = [cell.text for row in report.table.first_rows for cell in row[1:]]
    return " ".join([_KEY, *(meaning for mark, meaning in _MARKS.items() if any(mark in cell for cell in cells))])


def _publish(results: Results, witnesses: Mapping[str, Traces], report: Report, out: Path) -> Path:
    with safe_writes.together(out):
        results.save(out)
        if witnesses or all(one.evidence == Evidence() for one in results.values()):
            save_witnesses(witnesses, out)  # Results that were loaded with their evidence keep the files behind it.
        return report.write(out)
