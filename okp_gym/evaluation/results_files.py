"""Results on disk: `summary.json` and `episodes.csv`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym import storage
from okp_gym.evaluation.policy_results import Claims, PolicyResults
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.window import Window

if TYPE_CHECKING:
    import pandas as pd


def save(
    folder: storage.StrPath,
    policies: Mapping[str, PolicyResults],
    summary: "pd.DataFrame",
    episodes: "pd.DataFrame",
    names: Sequence[str],
    shared: Mapping[str, object],
) -> None:
    """`shared` holds what is common to all policies and episodes."""
    rows = {
        name: {**row, "claims": asdict(policies[name].claims), "acceptance": policies[name].acceptance}
        for name, row in summary.to_dict("index").items()
    }
    content = {
        **shared,
        "reference": summary.attrs["reference"],
        "policies": rows,
        "traces": names if any(names) else None,
    }
    storage.write_csv(episodes.assign(okp_version=storage.VERSIONS["results"]), Path(folder, "episodes.csv"))
    storage.save("results", Path(folder, "summary.json"), content)


def load(folder: storage.StrPath) -> dict[str, Any]:
    """The fields of `Results`. Names come from the JSON, where they are unescaped; the CSV's rows are in its order."""
    import pandas as pd

    with storage.load("results", Path(folder, "summary.json")) as content:
        # As text first, since not every version of pandas parses floats to the last bit.
        table = pd.read_csv(Path(folder, "episodes.csv"), dtype=object, keep_default_na=False)
        table = table.astype({"value": float, "optimum": float, "violations": int})
        table["optimal"] = table["optimal"] == "True"
        stored = content["policies"]
        if len(table) != sum(policy["episodes"] for policy in stored.values()):
            raise ValueError(f"episodes.csv and summary.json in {folder} are not from one comparison")
        values, optimum, violations, optimal = (
            table[column].to_numpy().reshape(len(stored), -1)
            for column in ("value", "optimum", "violations", "optimal")
        )
        policies = {
            name: PolicyResults(
                values[i],
                optimum[0],
                violations[i],
                _claims(policy["claims"]),
                policy["acceptance"] and np.array(policy["acceptance"]),
            )
            for i, (name, policy) in enumerate(stored.items())
        }
        return {
            "policies": policies,
            "optimum": optimum[0],
            "optimal": optimal[0],
            "names": content["traces"] or [""] * values.shape[1],
            "bounds": Bounds.of(content["bounds"]),
            "max_weight": content["max_weight"],
            "window": content["window"] and Window(*content["window"]),
            "notes": content["notes"],
        }


def _claims(stored: dict[str, Any]) -> Claims:
    ratios = {key: stored[key] and float(stored[key]) for key in ("competitive_ratio", "finite_weight_ratio")}
    return Claims(**{**stored, **ratios, "window": stored["window"] and Window(*stored["window"])})
