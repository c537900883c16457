"""Results on disk: `summary.json` and `episodes.csv`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from okp_gym import storage
from okp_gym.arrays import Floats
from okp_gym.evaluation.lead_times import LeadBand
from okp_gym.evaluation.results.policy_results import Claims, Evidence, PolicyResults
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.demand import Demand, PriceUnit, ResourceLoad
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.window import Window

if TYPE_CHECKING:
    import pandas as pd

# What `acceptance_maps=True` adds to each policy's results, and to what they share.
POLICY_MAPS = ("acceptance", "timing", "utilization", "loads", "by_lead")
SHARED_MAPS = ("asked_loads", "lead_bands")
_NUMBERS = ("value", "optimum", "unfairness", "expected_value", "prediction", "true_price")
_Stated = TypeVar("_Stated", Claims, Evidence)


def save(
    folder: storage.StrPath,
    policies: Mapping[str, PolicyResults],
    summary: "pd.DataFrame",
    episodes: "pd.DataFrame",
    names: Sequence[str],
    shared: Mapping[str, object],
) -> None:
    """Write both files into a folder. `shared` holds what is common to all policies and episodes."""
    rows = summary.to_dict("index")
    for name, one in policies.items():
        rows[name] |= {"standing": one.standing, "claims": asdict(one.claims), "evidence": asdict(one.evidence)}
        rows[name] |= {key: getattr(one, key) for key in POLICY_MAPS}
        rows[name] |= {"earned": one.earnings.sum(), "turned_away": one.turned_away}
    content = {
        **shared,
        "reference": summary.attrs["reference"],
        "policies": rows,
        "traces": names if any(names) else None,
    }
    with storage.together():
        storage.write_csv(episodes.assign(okp_version=storage.VERSIONS["results"]), Path(folder, "episodes.csv"))
        storage.save("results", Path(folder, "summary.json"), content)


def load(folder: storage.StrPath) -> dict[str, Any]:
    """The fields of `Results`. Names come from the JSON, where they are unescaped; the CSV's rows are in its order."""
    with storage.load("results", Path(folder, "summary.json")) as content:
        stored = content["policies"]
        table = _episodes_table(Path(folder, "episodes.csv"))
        mismatch = ValueError(f"episodes.csv and summary.json in {folder} are not from one comparison")
        if len(table) != sum(policy["episodes"] for policy in stored.values()):
            raise mismatch
        # Each has a row for each policy.
        columns = {name: table[name].to_numpy().reshape(len(stored), -1) for name in table.columns}
        optimum = columns["optimum"][0]
        policies = {}
        for row, (name, policy) in enumerate(stored.items()):
            policies[name] = PolicyResults(
                values=columns["value"][row],
                optimum=optimum,
                violations=columns["violations"][row],
                claims=restored_claims(policy["claims"]),
                acceptance=_array_or_none(policy["acceptance"]),
                unfairness=columns["unfairness"][row],
                timing=_array_or_none(policy["timing"]),
                expected_values=_measured(columns["expected_value"][row]),
                evidence=_restored(Evidence, policy["evidence"]),
                utilization=_array_or_none(policy["utilization"]),
                turned_away=policy["turned_away"],
                loads=_array_or_none(policy["loads"]),
                by_lead=_array_or_none(policy["by_lead"]),
                predictions=_measured(columns["prediction"][row]),
                true_prices=_measured(columns["true_price"][row]),
            )
            if not _is_summary_of(policy, policies[name]):
                raise mismatch
        return {
            "policies": policies,
            "optimum": optimum,
            "optimal": columns["optimal"][0],
            "names": content["traces"] or [""] * len(optimum),
            "bounds": Bounds.of(content["bounds"]),
            "max_weight": content["max_weight"],
            "window": content["window"] and Window(*content["window"]),
            "notes": content["notes"],
            "departures": content["departures"],
            "resources": tuple(content["resources"]),
            "booked_ahead": content["booked_ahead"],
            "demand": _restored_demand(content["demand"]),
            "asked_loads": _array_or_none(content["asked_loads"]),
            "lead_bands": tuple(LeadBand(*band) for band in content["lead_bands"]),
        }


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


def _episodes_table(file: Path) -> "pd.DataFrame":
    import pandas as pd

    # As text first, since not every version of pandas parses floats to the last bit.
    table = pd.read_csv(file, dtype=object, keep_default_na=False)
    # A measure that has no column was not taken.
    table = table.reindex(columns=[*_NUMBERS, "violations", "optimal"], fill_value="")
    table = table.mask(table == "", "nan").astype({**dict.fromkeys(_NUMBERS, float), "violations": int})
    table["optimal"] = table["optimal"] == "True"
    return table


def _array_or_none(stored: list[Any] | None) -> Floats | None:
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
