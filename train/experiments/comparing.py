"""Running a comparison and publishing it, for `okp compare` and `okp demo`."""

import json
from collections.abc import Sequence
from pathlib import Path

from okp_gym import evaluate
from okp_gym.sources.protocol import notes_of
from train.experiments import specs
from train.inputs.data import Data
from train.outputs import console
from train.report.comparison import TRIVIAL, best_possible, comparison_report


def compare(
    entries: Sequence[specs.Entry],
    notes: Sequence[str],
    data: Data,
    out: Path,
    as_json: bool,
    episodes: int | None,
    seed: int,
    alpha: float | None = None,
    start: float = 0.0,
    time_limit: float | None = None,
) -> None:
    with console.progress("Comparing") as advance:
        results = evaluate(
            specs.by_name(entries),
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
    with console.progress("Writing the report"):
        results.save(out)
        report = comparison_report(results, data.description, {e.name: e.curve for e in entries if e.curve})
        page = report.write(out)
    if as_json:
        summary = json.loads((out / "summary.json").read_bytes())
        for policy in summary["policies"].values():
            del policy["acceptance"]
        console.print_json(summary)
    else:
        report.table.show()
        weights = f"weights up to {results.max_weight:.3g} of the capacity"
        console.tell(f"Ratios are OPT/ALG; lower is better. Guarantees are for {weights} (*: in expectation).", "dim")
        console.tell(f"{TRIVIAL}: no better than accepting everything. {best_possible(results)}", "dim")
    told = notes_of(data.source)
    console.tell_notes(note for note in results.notes if note not in told)
    console.tell(f"Report: {page}")
