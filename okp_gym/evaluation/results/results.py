"""What `evaluate` measured, and its summaries."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.evaluation.lead_times import LeadBand
from okp_gym.evaluation.results import results_files
from okp_gym.evaluation.results.groups import SINGLE_EPISODES, Groups
from okp_gym.evaluation.results.intervals import Estimate, difference_over_seeds, over_seeds
from okp_gym.evaluation.results.notebook import html_table
from okp_gym.evaluation.results.policy_results import CLAIMED, PolicyResults, headline
from okp_gym.evaluation.results.policy_results import Claims as Claims
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.demand import Demand
from okp_gym.problem.shapes import Shape
from okp_gym.problem.window import Window
from okp_gym.storage import StrPath

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, repr=False)
class Results(Mapping[str, PolicyResults]):
    """Each policy's results by name, on episodes common to all.

    `evaluate` returns it, and a notebook shows it as a table. `results[name]` has that policy's `values`, `ratios`,
    `unfairness` and `violations`, with an entry for each episode, and its `claims`. Its `standing` says which of those
    are proven, claimed or refuted, and its `predictions` are those that it was given. For a list of policies, each
    entry is the mean over the list, and `seeds` has each one's own results.

    Args:
        policies: The results by name.
        optimum: Each episode's, or an upper bound on it.
        optimal: Which of the two that is.
        names: The episodes'.
        bounds: The lowest and the highest density.
        max_weight: The largest share of the capacity that an item that fits took.
        window: Where violations were counted, if that was one place for all.
        notes: The caveats that belong with these numbers.
        departures: Whether the items had times, and so gave their room back.
        demand: For traces: the number of `requests`, the `mean` and the `peak` of the room that they ask for, in
            capacities, and the value of `accepting_all`.
        resources: Their names, where there were several.
        booked_ahead: Whether requests were made before their stays began.
        asked_loads: For bookings, with `acceptance_maps`: the mean share of each resource that all the requests would
            use. Each policy's `loads` are what it used.
        lead_bands: For stays booked ahead, with `acceptance_maps`: the `start` and the `name` of each band of lead time
            in a policy's `by_lead`.
        groups: Which episodes count as one in an interval: the plays of a trace, or a block of dependent episodes.
        task: The id of the task, if these are results on all its test episodes and under its settings.
        task_digest: The digest of that task's episodes.
    """

    policies: dict[str, PolicyResults]
    optimum: Floats
    optimal: Bools
    names: list[str]
    bounds: Bounds
    max_weight: float
    window: Window | None = None
    notes: list[str] = field(default_factory=list)
    departures: bool = False
    demand: Demand | None = None
    resources: tuple[str, ...] = ()
    booked_ahead: bool = False
    asked_loads: Floats | None = None
    lead_bands: tuple[LeadBand, ...] = ()
    groups: Groups = SINGLE_EPISODES
    task: str | None = None
    task_digest: str | None = None

    @property
    def shape(self) -> Shape:
        """The number of `resources`, whether there were `departures`, and whether stays were booked `ahead`."""
        return Shape(len(self.resources) or 1, self.departures, self.booked_ahead)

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
        claims = [f"{name}: {one.claims.verdict}." for name, one in self.items() if one.claims.unproven]
        return "\n".join(
            [f"Results({len(self.optimum)} episodes{self._of_task}, mean ratio of {means})", *claims, *self.notes]
        )

    def _repr_html_(self) -> str:
        rows = {name: headline(one) for name, one in self.items()}
        caption = f"{len(self.optimum):,} episodes{self._of_task}; mean and worst are of OPT/ALG"
        return html_table(rows, caption, self.notes)

    @property
    def _of_task(self) -> str:
        return f" of {self.task}, digest {self.task_digest}" if self.task else ""

    def difference(self, first: str, second: str) -> Estimate:
        """The mean of one policy's ratio less another's, paired by episode.

        Args:
            first: A policy's name. The result is below 0 where it is the better.
            second: The other's name.

        Returns:
            The `mean`, and the `low` and `high` ends of its 95% interval. For a list of policies, that allows for the
            luck of its seeds too.

        Raises:
            KeyError: There is no such policy.
        """
        return difference_over_seeds(self[first].ratios_by_seed, self[second].ratios_by_seed, self.groups)

    def summary(self, reference: str | None = None) -> "pd.DataFrame":
        """The statistics of each policy's ratios, with its unfairness and its claims.

        Args:
            reference: The policy from which differences are taken; by default the first.

        Returns:
            A row for each policy. A promise keeps its number unless it is refuted, and `claimed` marks a row whose
            promises are a user's, and not proven. The frame's `attrs` holds the `notes`, each one's `standing`,
            and the `task` with its `task_digest`. For a list of policies, `median`, `p95` and `worst` are over the
            episodes of all its `seeds`.
        """
        import pandas as pd

        reference = next(iter(self)) if reference is None else reference
        frame = pd.DataFrame([self._row(name, reference) for name in self], pd.Index(list(self), name="policy"))
        frame.attrs.update(reference=reference, notes=list(self.notes), task=self.task, task_digest=self.task_digest)
        frame.attrs.update(standing={name: one.standing for name, one in self.items()})
        return frame

    def to_frame(self) -> "pd.DataFrame":
        """Every number that was measured.

        Returns:
            A row for each policy and episode.
        """
        import pandas as pd

        return pd.concat([self._episodes_of(name, one) for name, one in self.items()], ignore_index=True)

    def save(self, folder: StrPath) -> None:
        """Write `summary.json` and `episodes.csv`, which `Results.load` reads back whole.

        If a policy is a list, each of its seeds' own episodes are in `seed-episodes.csv`.

        Args:
            folder: Where to write them. It is made if need be.
        """
        shared = {
            "bounds": self.bounds,
            "max_weight": self.max_weight,
            "window": self.window,
            "notes": self.notes,
            "departures": self.departures,
            "demand": self.demand and asdict(self.demand),
            "resources": self.resources,
            "booked_ahead": self.booked_ahead,
            "asked_loads": self.asked_loads,
            "lead_bands": self.lead_bands,
            "groups": self.groups._asdict(),
            "task": self.task,
            "task_digest": self.task_digest,
        }
        seeds = [
            self._episodes_of(name, seed).assign(run=run)
            for name, one in self.items()
            for run, seed in enumerate(one.seeds, 1)
        ]
        results_files.save(folder, self.policies, self.summary(), self.to_frame(), seeds, self.names, shared)

    @staticmethod
    def load(folder: StrPath) -> "Results":
        """Read results back.

        Args:
            folder: One that `save` or `okp compare` wrote.

        Returns:
            The results, whole.

        Raises:
            ValueError: The files are damaged, from two comparisons, or from a later release.
        """
        return Results(**results_files.load(folder))

    def _episodes_of(self, name: str, one: PolicyResults) -> "pd.DataFrame":
        import pandas as pd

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
                "unfairness": math.nan if one.unfairness is None else one.unfairness,
                "expected_value": math.nan if one.expected_values is None else one.expected_values,
                "prediction": math.nan if one.predictions is None else one.predictions,
                "true_price": math.nan if one.true_prices is None else one.true_prices,
            }
        )

    def _row(self, name: str, reference: str) -> dict[str, Any]:
        one = self[name]
        claims = one.claims
        runs = one.ratios_by_seed
        mean = over_seeds(runs, least=1.0, groups=self.groups)
        difference = self.difference(name, reference)

        def known(number: float | None) -> float:
            return math.nan if number is None else number

        return {
            "episodes": len(one.ratios),
            "mean": mean.mean,
            "mean_low": mean.low,
            "mean_high": mean.high,
            "median": np.median(runs),
            "p95": np.quantile(runs, 0.95, method="inverted_cdf"),
            "worst": runs.max(),
            "infinite": int(np.isinf(one.ratios).sum()),
            "share_of_optimum": one.share_of_optimum,
            "violations": one.violations.mean(),
            "difference": difference.mean,
            "difference_low": difference.low,
            "difference_high": difference.high,
            "competitive_ratio": known(claims.competitive_ratio),
            "finite_weight_ratio": known(one.guarantee),
            "alpha": known(claims.unrefuted_window and claims.unrefuted_window.alpha),
            "oracle": claims.oracle,
            "unfairness": one.mean_unfairness,
            "claimed": CLAIMED in one.standing.values(),
            "seeds": len(runs),
        }
