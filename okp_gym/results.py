"""What `evaluate` measured, and its summaries."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.bounds import Bounds
from okp_gym.intervals import Estimate, estimate
from okp_gym.storage import StrPath
from okp_gym.window import Window

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Claims:
    """What a policy says of itself. A window that moves with a prediction is given at its mean position."""

    competitive_ratio: float | None = None
    finite_weight_ratio: float | None = None
    window: Window | None = None
    in_expectation: bool = False
    oracle: bool = False
    about: str = ""


@dataclass(frozen=True, eq=False)
class PolicyResults:
    """One policy's episodes. `acceptance` counts accepted and offered items by density level and utilization."""

    values: Floats
    optimum: Floats
    violations: Ints
    claims: Claims
    acceptance: Floats | None = None

    @cached_property
    def ratios(self) -> Floats:
        """OPT/ALG: infinite where nothing was packed, and 1 where nothing could be."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(self.optimum > 0, self.optimum / self.values, 1.0)
        # The same items, summed in another order, can differ in the last digits.
        return np.where((ratios < 1) & (ratios > 1 - 1e-10), 1.0, ratios)


@dataclass(eq=False, repr=False)
class Results(Mapping[str, PolicyResults]):
    """Each policy's results by name, on episodes common to all.

    Where `optimal` is false, `optimum` is an upper bound. `max_weight` is the largest share of the capacity
    that an item that fits took. `window` is where violations were counted, if that was one place for all.
    `notes` are the caveats that belong with these numbers.
    """

    policies: dict[str, PolicyResults]
    optimum: Floats
    optimal: Bools
    names: list[str]
    bounds: Bounds
    max_weight: float
    window: Window | None = None
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> PolicyResults:
        if name not in self.policies:
            raise KeyError(f"no policy {name!r} in these results; there are {', '.join(map(repr, self))}")
        return self.policies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.policies)

    def __len__(self) -> int:
        return len(self.policies)

    def __repr__(self) -> str:
        means = ", ".join(f"{name}: {one.ratios.mean():.3f}" for name, one in self.items())
        return "\n".join([f"Results({len(self.optimum)} episodes, mean ratio of {means})", *self.notes])

    def difference(self, first: str, second: str) -> Estimate:
        """The mean of first's ratio minus second's, paired by episode: below 0 where first is better."""
        a, b = self[first].ratios, self[second].ratios
        with np.errstate(invalid="ignore"):
            return estimate(np.where(a == b, 0.0, a - b))

    def summary(self, reference: str | None = None) -> "pd.DataFrame":
        """One row a policy. Differences are from `reference`, by default the first. `attrs` holds the notes."""
        import pandas as pd

        reference = next(iter(self)) if reference is None else reference
        frame = pd.DataFrame([self._row(name, reference) for name in self], pd.Index(list(self), name="policy"))
        frame.attrs.update(reference=reference, notes=list(self.notes))
        return frame

    def to_frame(self) -> "pd.DataFrame":
        """One row for each policy and episode."""
        import pandas as pd

        def rows(name: str, one: PolicyResults) -> "pd.DataFrame":
            return pd.DataFrame(
                {
                    "policy": name,
                    "episode": np.arange(len(self.optimum)),
                    "value": one.values,
                    "optimum": self.optimum,
                    "ratio": one.ratios,
                    "violations": one.violations,
                    "optimal": self.optimal,
                    "trace": self.names,
                }
            )

        return pd.concat([rows(name, one) for name, one in self.items()], ignore_index=True)

    def save(self, folder: StrPath) -> None:
        """Write `summary.json` and `episodes.csv`, which `Results.load` reads back whole."""
        from okp_gym.results_files import save_results

        save_results(self, folder)

    @staticmethod
    def load(folder: StrPath) -> "Results":
        from okp_gym.results_files import load_results

        return load_results(folder)

    def _row(self, name: str, reference: str) -> dict[str, Any]:
        one, claims = self[name], self[name].claims
        mean, difference, total = estimate(one.ratios), self.difference(name, reference), self.optimum.sum()

        def known(number: float | None) -> float:
            return math.nan if number is None else number

        return {
            "episodes": len(one.ratios),
            "mean": mean.mean,
            "mean_low": mean.low,
            "mean_high": mean.high,
            "median": np.median(one.ratios),
            "p95": np.quantile(one.ratios, 0.95, method="inverted_cdf"),
            "worst": one.ratios.max(),
            "infinite": int(np.isinf(one.ratios).sum()),
            "share_of_optimum": one.values.sum() / total if total else 1.0,
            "violations": one.violations.mean(),
            "difference": difference.mean,
            "difference_low": difference.low,
            "difference_high": difference.high,
            "competitive_ratio": known(claims.competitive_ratio),
            "finite_weight_ratio": known(claims.finite_weight_ratio),
            "alpha": known(claims.window and claims.window.alpha),
            "oracle": claims.oracle,
        }
