"""Results on disk: `summary.json` and `episodes.csv`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from okp_gym import storage
from okp_gym.bounds import Bounds
from okp_gym.results import Claims, PolicyResults, Results
from okp_gym.window import Window

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_csv(frame: pd.DataFrame, path: storage.StrPath) -> None:
    """Write a table whose text a spreadsheet will show as text: what could be a formula gets a leading '."""
    frame = frame.copy()
    for column in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[column]):
            risky = {
                x for x in frame[column].unique() if isinstance(x, str) and x.lstrip(" ").startswith(_FORMULA_STARTS)
            }
            if risky:
                frame[column] = frame[column].replace({text: f"'{text}" for text in risky})
    storage.write_text(path, frame.to_csv(index=False, lineterminator="\r\n"))


def save_results(results: Results, folder: storage.StrPath) -> None:
    summary = results.summary()
    policies = {
        name: {**row, "claims": asdict(results[name].claims), "acceptance": results[name].acceptance}
        for name, row in summary.to_dict("index").items()
    }
    content = {
        "bounds": results.bounds,
        "max_weight": results.max_weight,
        "window": results.window,
        "reference": summary.attrs["reference"],
        "notes": results.notes,
        "policies": policies,
        "traces": results.names if any(results.names) else None,
    }
    write_csv(results.to_frame().assign(okp_version=storage.VERSIONS["results"]), Path(folder, "episodes.csv"))
    storage.save("results", Path(folder, "summary.json"), content)


def load_results(folder: storage.StrPath) -> Results:
    """Names come from the JSON, where they are unescaped; the CSV's rows are in the same order."""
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
        names = content["traces"] or [""] * values.shape[1]
        bounds, window = Bounds.of(content["bounds"]), content["window"] and Window(*content["window"])
        return Results(policies, optimum[0], optimal[0], names, bounds, content["max_weight"], window, content["notes"])


def _claims(stored: dict[str, Any]) -> Claims:
    ratios = {key: stored[key] and float(stored[key]) for key in ("competitive_ratio", "finite_weight_ratio")}
    return Claims(**{**stored, **ratios, "window": stored["window"] and Window(*stored["window"])})
