"""`okp demo`."""

from pathlib import Path
from typing import Annotated

import typer

from train.commands.options import RUN, AsJson, Audits, Episodes, Overwrite, ReportFolder, Seed, takes_data
from train.inputs.data_options import DataOptions


@takes_data
def demo(
    data_options: DataOptions,
    out: ReportFolder = Path("runs/demo"),
    steps: Annotated[
        int | None, typer.Option(min=0, help="Steps of training for each agent.", rich_help_panel=RUN)
    ] = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    audits: Audits = True,
    as_json: AsJson = False,
) -> None:
    """Train agents and predictors, and compare them with the provable algorithms on unseen episodes.

    It searches for a price rule, trains a price network from hindsight, and trains another with PPO under the
    fairness penalty. With --traces it learns from the first 70% of the episodes and reports on the rest, and a
    task has its own split. Agents that are already at --out are kept. Jobs and bookings have no predictors.
    """
    from okp_gym.extras import require

    require("train", "okp demo")
    from train.experiments import comparing, demonstration
    from train.outputs import folders

    training, test = demonstration.split(data_options.load())
    with folders.report_folder(out), demonstration.agents_locked(out):
        draft = folders.new_draft(out)
        entries, notes = demonstration.rivals_and_agents(
            training, test, out=out, draft=draft, seed=seed, steps=steps, overwrite=overwrite
        )
        sections = []
        if test.shape.is_one_knapsack:
            predicting, more_notes = demonstration.predictors(training, test, draft, seed)
            entries += predicting
            notes += more_notes
            sections.append(demonstration.under_drift(draft, episodes, seed))
        comparing.compare(
            entries,
            notes,
            test,
            out=out,
            as_json=as_json,
            episodes=episodes,
            seed=seed,
            audits=audits,
            more_sections=sections,
            draft=draft,
        )
