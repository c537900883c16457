"""Results on disk: `summary.json` and `episodes.csv`, and a third file for the seeds of learners."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from okp_gym import safe_writes, storage
from okp_gym.arrays import Floats
from okp_gym.evaluation.lead_times import LeadBand
from okp_gym.evaluation.results.groups import Groups
from okp_gym.evaluation.results.policy_results import Claims, Evidence, PolicyResults
from okp_gym.evaluation.results.seeds import as_one
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.demand import Demand, PriceUnit, ResourceLoad
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.window import Window

if TYPE_CHECKING:
    import pandas as pd

# What `acceptance_maps=True` adds to each policy's results, and to what they share.
POLICY_MAPS = ("acceptance", "timing", "utilization", "loads", "by_lead")
SHARED_MAPS = ("asked_loads", "lead_bands")
SEEDS_FILE = "seed-episodes.csv"
_NUMBERS = ("value", "optimum", "violations", "unfairness", "expected_value", "prediction", "true_price")
_Stated = TypeVar("_Stated", Claims, Evidence)


def save(
    folder: storage.StrPath,
    policies: Mapping[str, PolicyResults],
    summary: "pd.DataFrame",
    episodes: "pd.DataFrame",
    seeds: Sequence["pd.DataFrame"],
    names: Sequence[str],
    shared: Mapping[str, object],
) -> None:
    """Write the files into a folder. `seeds` has each seed's episodes, and `shared` what is common to all policies."""
    import pandas as pd

    rows = summary.to_dict("index")
    for name, one in policies.items():
        rows[name] |= _beside_episodes(one) | {"by_seed": list(map(_beside_episodes, one.seeds))}
    content = {
        **shared,
        "reference": summary.attrs["reference"],
        "policies": rows,
        "traces": names if any(names) else None,
    }
    with safe_writes.together(folder):
        storage.write_csv("results", Path(folder, "episodes.csv"), episodes)
        if seeds:
            storage.write_csv("results", Path(folder, SEEDS_FILE), pd.concat(seeds))
        else:
            safe_writes.remove(Path(folder, SEEDS_FILE))
        storage.save("results", Path(folder, "summary.json"), content)


def _beside_episodes(one: PolicyResults) -> dict[str, Any]:
    """Return what a policy's results hold beside an entry for each episode."""
    return {
        "standing": one.standing,
        "claims": asdict(one.claims),
        "evidence": asdict(one.evidence),
        **{key: getattr(one, key) for key in POLICY_MAPS},
        "earned": one.earnings.sum(),
        "turned_away": one.turned_away,
    }


def load(folder: storage.StrPath) -> dict[str, Any]:
    """The fields of `Results`. Names come from the JSON, where they are unescaped; the CSV's rows are in its order."""
    with storage.load("results", Path(folder, "summary.json")) as content:
        stored = content["policies"]
        count = next(iter(stored.values()))["episodes"]
        rows = _episodes_in(Path(folder, "episodes.csv"), len(stored), count)
        seed_count = sum(len(policy["by_seed"]) for policy in stored.values())
        seed_rows = iter(_episodes_in(Path(folder, SEEDS_FILE), seed_count, count) if seed_count else ())
        policies = {}
        for (name, policy), row in zip(stored.items(), rows, strict=True):
            seeds = [_policy_results(seed, next(seed_rows)) for seed in policy["by_seed"]]
            policies[name] = as_one(seeds) if seeds else _policy_results(policy, row)
            if not _is_summary_of(policy, policies[name]):
                raise _mismatch(Path(folder, SEEDS_FILE if seeds else "episodes.csv"))
        optimum = rows[0]["optimum"]
        group_numbers = _array_or_none(content["groups"]["numbers"])
        return {
            "policies": policies,
            "optimum": optimum,
            "optimal": rows[0]["optimal"],
            "names": content["traces"] or [""] * len(optimum),
            "bounds": Bounds(*content["bounds"]),
            "max_weight": content["max_weight"],
            "window": content["window"] and Window(*content["window"]),
            "notes": list(content["notes"]),
            "departures": content["departures"],
            "resources": tuple(content["resources"]),
            "booked_ahead": content["booked_ahead"],
            "demand": _restored_demand(content["demand"]),
            "asked_loads": _array_or_none(content["asked_loads"]),
            "lead_bands": tuple(LeadBand(*band) for band in content["lead_bands"]),
            "groups": Groups(group_numbers, content["groups"]["are_blocks"]),
            "task": content["task"],
            "task_digest": content["task_digest"],
        }


def _policy_results(stored: dict[str, Any], episodes: Mapping[str, Any]) -> PolicyResults:
    return PolicyResults(
        values=episodes["value"],
        optimum=episodes["optimum"],
        violations=episodes["violations"].astype(int),
        claims=restored_claims(stored["claims"]),
        acceptance=_array_or_none(stored["acceptance"]),
        unfairness=episodes["unfairness"],
        timing=_array_or_none(stored["timing"]),
        expected_values=_measured(episodes["expected_value"]),
        evidence=_restored(Evidence, stored["evidence"]),
        utilization=_array_or_none(stored["utilization"]),
        turned_away=stored["turned_away"],
        loads=_array_or_none(stored["loads"]),
        by_lead=_array_or_none(stored["by_lead"]),
        predictions=_measured(episodes["prediction"]),
        true_prices=_measured(episodes["true_price"]),
    )


def _mismatch(file: Path) -> ValueError:
    return ValueError(f"{file.name} and summary.json in {file.parent} are not from one comparison")


def _is_summary_of(summary: dict[str, Any], results: PolicyResults) -> bool:
    measured = {
        "mean": results.ratios.mean(),
        "earned": results.earnings.sum(),
        "violations": results.violations.mean(),
    }
    return all(np.isclose(float(summary[key]), measured[key], rtol=1e-9, atol=0) for key in measured.keys() & summary)


def _restored_demand(stored: dict[str, Any] | None) -> Demand | None:
    if stored is None:
        return None
    unit = stored["price_unit"]
    by_resource = tuple(ResourceLoad(*load) for load in stored["by_resource"])
    return Demand(**{**stored, "price_unit": unit and PriceUnit(*unit), "by_resource": by_resource})


def _episodes_in(file: Path, policies: int, episodes: int) -> list[dict[str, Any]]:
    """Read a table of episodes, and return each policy's columns."""
    import pandas as pd

    # As text first, since not every version of pandas parses floats to the last bit.
    table = pd.read_csv(file, dtype=object, keep_default_na=False)
    # A measure that has no column was not taken.
    table = table.reindex(columns=[*_NUMBERS, "optimal"], fill_value="")
    table = table.mask(table == "", "nan").astype(dict.fromkeys(_NUMBERS, float))
    table["optimal"] = table["optimal"] == "True"
    if len(table) != policies * episodes or table["violations"].isna().any():
        raise _mismatch(file)
    columns = {name: table[name].to_numpy().reshape(policies, episodes) for name in table.columns}
    return [{name: column[policy] for name, column in columns.items()} for policy in range(policies)]


def _array_or_none(stored: list[Any] | None) -> Any:
    return None if stored is None else np.array(stored)


def _measured(column: Floats) -> Floats | None:
    return None if np.isnan(column).all() else column


def restored_claims(stored: dict[str, Any]) -> Claims:
    told = stored["told"] and Timekeeping.restored(stored["told"])
    lists = {"claimed": tuple(stored["claimed"]), "refutations": tuple(map(tuple, stored["refutations"]))}
    return _restored(Claims, {**stored, **lists, "told": told})


def _restored(kind: type[_Stated], stored: dict[str, Any]) -> _Stated:
    """Rebuild claims or evidence from JSON, which holds an infinite ratio as text and a window as a list."""
    ratios = {key: float(x) for key, x in stored.items() if key.endswith(("ratio", "consistency")) and x is not None}
    windows = {key: Window(*x) for key, x in stored.items() if key.endswith("window") and x is not None}
    return kind(**{**stored, **ratios, **windows})
