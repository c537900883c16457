"""A sweep's folder: one file for each finished cell, and the table of them all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from okp_gym import safe_writes, storage
from okp_gym.arrays import Floats
from okp_gym.evaluation.results.intervals import over_seeds
from okp_gym.evaluation.results.policy_results import Claims
from okp_gym.evaluation.results.results_files import restored_claims
from okp_gym.evaluation.results.seeds import joint_claims
from okp_gym.problem import EXACT
from okp_gym.problem.solvers.optimum import ratios_of
from train.report.columns import SMALL_ITEM_BOUND, calendar_terms, label, measured_cells, standing_terms, terms
from train.report.page import Report, Section
from train.report.tables import Cell, ReportTable
from train.sweep.cell import SweepCell
from train.sweep.figures import Measured, axis_sections

_BRIEF = ("policy", "source", "seeds", "mean", "95% over seeds", "earned", "worst", "unfairness", "guarantee", "told")
_BRIEF_BY_CELL = ("policy", "source", "seed", "mean", "worst", "earned", "unfairness", "fair α", "guarantee")
_OVER_SEEDS = (
    "95% over seeds",
    "the interval for the mean over seeds and episodes. It allows for the luck of training, of a policy's own draws, "
    "and of the test episodes. With one seed, it shows only the last.",
)


class Gathered(NamedTuple):
    """The rows of sweep.csv and of seeds.csv, and the report."""

    cells: list[dict[str, Any]]
    over_seeds: list[dict[str, Any]]
    report: Report


class _Finished(NamedTuple):
    cell: SweepCell
    summary: dict[str, Any]
    claims: Claims
    max_weight: float
    notes: list[str]
    ratios: Floats


def _path(folder: Path, cell: SweepCell) -> Path:
    return folder / "cells" / f"{cell.key}.json"


def is_done(folder: Path, cell: SweepCell) -> bool:
    return _path(folder, cell).exists()


def save_cell(folder: Path, cell: SweepCell, result: dict[str, Any]) -> None:
    trained = result.pop("trained")
    identity = {"source": cell.data.description, "policy": cell.text, "seed": cell.seed, **_task(cell)}
    with safe_writes.together(folder):
        if trained:
            storage.write_text(folder / "trained" / cell.key / trained["file"], trained["text"])
        storage.save("sweep-cell", _path(folder, cell), {**identity, **result})


def as_begun(folder: Path, cells: Sequence[SweepCell]) -> tuple[list[SweepCell], list[str]]:
    """Return the cells with the defaults that their source's stored cells were begun with, and notes on that."""
    continued = list(cells)
    notes = []
    for data in {id(cell.data): cell.data for cell in cells}.values():
        places = [place for place, cell in enumerate(cells) if cell.data is data]
        exact = replace(data, usual_timekeeping=EXACT)
        former = [replace(cells[place], data=exact, test_seed=cells[place].seed) for place in places]
        stored = [cell for cell in former if _has_former_defaults(folder, cell)]
        keeps_length = bool(stored) and exact.timekeeping != data.timekeeping
        keeps_seeds = any(cell.draws_episodes and cell.seed != cells[0].test_seed for cell in stored)
        for place in places:
            cell = cells[place]
            test_seed = cell.seed if keeps_seeds else cell.test_seed
            continued[place] = replace(cell, data=exact if keeps_length else data, test_seed=test_seed)
        begun = f"The cells on {data.description} were begun by an older okp-gym, and go on as they were"
        if keeps_length:
            notes.append(f"{begun}: told each episode's exact length. Another --out starts anew.")
        if keeps_seeds:
            notes.append(f"{begun}: each seed has test episodes of its own. Another --out starts anew.")
    return continued, notes


def _has_former_defaults(folder: Path, cell: SweepCell) -> bool:
    if not is_done(folder, cell):
        return False
    with storage.load("sweep-cell", _path(folder, cell)) as content:
        return bool(content.get("has_former_defaults"))


def gather(
    folder: Path, cells: Sequence[SweepCell], failures: Mapping[str, str], notes: Sequence[str] = ()
) -> Gathered:
    """Write sweep.csv for the finished cells, in the grid's order, and seeds.csv for their means over seeds."""
    finished = [_finished(folder, cell) for cell in cells if cell.key not in failures]
    notes = [*notes, *(note for one in finished for note in one.notes)]
    notes += [f"The digest of {task['task']} is {task['task_digest']}." for task in map(_task, cells) if task]
    for cell in cells:
        if cell.key in failures:
            where = f"{cell.row_name} on {cell.data.description} with seed {cell.seed}"
            notes.append(f"Failed: {where}: {failures[cell.key]}")
    groups: dict[tuple[int, str], list[_Finished]] = {}
    for one in finished:
        groups.setdefault((id(one.cell.data), one.cell.text), []).append(one)
    rows = [_row(one) for one in finished]
    by_policy = list(map(_as_one, groups.values()))
    means = list(map(_over_seeds, groups.values(), by_policy))
    for name, table in (("sweep.csv", rows), ("seeds.csv", means)):
        storage.write_csv("sweep-cell", folder / name, pd.DataFrame(table))
    shown = [_shown_cell(one) for one in finished]
    if not any(cell.data.shape.is_one_knapsack for cell in cells):
        for row in shown:
            del row[SMALL_ITEM_BOUND]
    by_cell = _table(shown, _BRIEF_BY_CELL)
    every_cell = Section("Every cell", "The intervals here are over the test episodes.", [], table=by_cell)
    shown_means = list(map(_shown_mean, groups.values(), (one.claims for one in by_policy), means))
    if not any(one.claims.unproven for one in finished):
        for row in shown_means:
            del row["claims"]
    subtitle = f"{len(rows)} of {len(cells)} cells finished. Each row is a mean over seeds, with the worst of them all."
    report = Report(
        title="Online knapsack sweep",
        subtitle=subtitle,
        table=_table(shown_means, (*_BRIEF, "claims")),
        notes=list(dict.fromkeys(notes)),
        terms=[_OVER_SEEDS, *_terms(cells), *standing_terms(one.claims for one in finished)],
        sections=[*axis_sections(by_policy), every_cell],
    )
    return Gathered(rows, means, report)


def _terms(cells: Sequence[SweepCell]) -> list[tuple[str, str]]:
    """Define the columns. In a sweep over both kinds of problem, one that differs between them is defined twice."""
    if not any(cell.data.shape.is_one_knapsack for cell in cells):
        return calendar_terms()
    explained = terms(None)
    if all(cell.data.shape.is_one_knapsack for cell in cells):
        return explained
    different = [term for term in calendar_terms() if term not in explained]
    return [*explained, *((f"{title}, for jobs and bookings", meaning) for title, meaning in different)]


def _finished(folder: Path, cell: SweepCell) -> _Finished:
    with storage.load("sweep-cell", _path(folder, cell)) as content:
        summary = {
            key: float("nan" if value is None else value) if isinstance(value, str | None) else value
            for key, value in content["summary"].items()
            if not key.startswith(("difference", "seeds"))
        }
        claims = restored_claims(content["claims"])
        max_weight = content["max_weight"] or cell.data.max_weight or 0.0
        notes = content["notes"]
        earnings = content.get("expected_values") or content["values"]
        ratios = ratios_of(np.array(content["optimum"], float), np.array(earnings, float))
    # An older release may have stored an interval that counted dependent episodes as independent.
    _, summary["mean_low"], summary["mean_high"] = over_seeds(ratios[None], 1.0, cell.groups(len(ratios)))
    if claims.told == EXACT and cell.data.lengths_vary:  # No live desk knows that.
        claims = replace(claims, oracle=True)
        summary["oracle"] = True
    return _Finished(cell, summary, claims, max_weight, notes, ratios)


def _row(one: _Finished) -> dict[str, Any]:
    identity = {"source": one.cell.data.description, "policy": one.cell.name, "seed": one.cell.seed}
    return {
        **identity,
        **one.summary,
        "cell": one.cell.key,
        "told": str(one.claims.told),
        **_standings(one.claims),
        **_task(one.cell),
        **_axes(one.cell),
    }


def _standings(claims: Claims) -> dict[str, str]:
    return {f"{promise}_standing": claims.standing.get(promise, "") for promise in ("window", "ratio")}


def _task(cell: SweepCell) -> dict[str, str]:
    task = cell.data.task
    return {"task": task.id, "task_digest": task.digest} if task and cell.data.is_whole_task(cell.episodes) else {}


def _axes(cell: SweepCell) -> dict[str, Any]:
    return {f"axis_{axis}": value for place in cell.places for axis, value in place.values.items()}


def _as_one(group: Sequence[_Finished]) -> Measured:
    """Return a policy's seeds as one learner."""
    claims = joint_claims([one.claims for one in group])
    ratios = np.array([one.ratios for one in group])
    return Measured(group[0].cell, claims, over_seeds(ratios, 1.0, group[0].cell.groups(ratios.shape[1])))


def _over_seeds(group: Sequence[_Finished], learner: Measured) -> dict[str, Any]:
    def column(key: str) -> Floats:
        return np.array([one.summary.get(key, math.nan) for one in group], float)

    mean = learner.mean
    return {
        "source": group[0].cell.data.description,
        "policy": group[0].cell.name,
        "seeds": len(group),
        "mean": mean.mean,
        "mean_low": mean.low,
        "mean_high": mean.high,
        "share_of_optimum": column("share_of_optimum").mean(),
        "worst": column("worst").max(),
        "unfairness": column("unfairness").mean(),
        "finite_weight_ratio": column("finite_weight_ratio").max(),
        "oracle": group[0].claims.oracle,
        "told": str(group[0].claims.told),
        **_standings(learner.claims),
        **_task(learner.cell),
        **_axes(group[0].cell),
    }


def _shown_cell(one: _Finished) -> dict[str, Cell]:
    return {
        "policy": Cell(label(one.cell.row_name, one.claims)),
        "source": Cell(one.cell.data.description),
        "seed": Cell(str(one.cell.seed), one.cell.seed),
        **measured_cells(one.summary, one.claims, one.cell.data.bounds, one.max_weight, one.cell.data.shape),
        "about": Cell(one.claims.about),
    }


def _shown_mean(group: Sequence[_Finished], claims: Claims, mean: dict[str, Any]) -> dict[str, Cell]:
    first = group[0]
    max_weight = max(one.max_weight for one in group)
    data = first.cell.data
    cells = measured_cells({**first.summary, **mean}, claims, data.bounds, max_weight, data.shape)
    cells |= {
        "policy": Cell(label(first.cell.row_name, claims)),
        "source": Cell(mean["source"]),
        "seeds": Cell(str(len(group)), len(group)),
        "95% over seeds": cells["95% interval"],
    }
    return {title: cells[title] for title in _BRIEF} | {"claims": Cell(claims.verdict)}


def _table(rows: Sequence[dict[str, Cell]], brief: Sequence[str]) -> ReportTable:
    header = list(rows[0]) if rows else ["policy"]
    return ReportTable(header, [list(row.values()) for row in rows], [] if set(header) <= set(brief) else brief)
