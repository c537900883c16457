"""`okp demo`."""

from pathlib import Path
from typing import Annotated

import typer

from train.commands.options import AsJson, Audits, Episodes, Overwrite, ReportFolder, Seed, takes_data
from train.inputs.data_options import DataOptions

_TRAINING_SHARE = 0.7


@takes_data
def demo(
    data_options: DataOptions,
    out: ReportFolder = Path("runs/demo"),
    steps: Annotated[int | None, typer.Option(min=0, help="Steps of PPO; by default, until validation stalls.")] = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    audits: Audits = True,
    as_json: AsJson = False,
) -> None:
    """Train predictors and an agent, and compare them with the provable algorithms on unseen episodes.

    With --traces it trains on the first 70% and reports on the rest. An agent already at --out is kept.
    Jobs that leave get no shield and no predictors.
    """
    from okp_gym.extras import require

    require("train", "okp demo")
    from baselines.oracles import TARGETS
    from okp_gym import Traces
    from train.experiments import comparing, specs
    from train.experiments.predictions import drifting_section
    from train.inputs.data import Data
    from train.learning.agent import fit_agent
    from train.learning.predictor import fit_predictor
    from train.learning.run_folder import RunFolder
    from train.learning.settings import Settings
    from train.outputs import console, folders

    training = test = data_options.load()
    if isinstance(traces := test.source, Traces):
        if len(traces) < 3:
            raise ValueError(
                f"the demo needs at least 3 episodes, to train, validate and test on, and there are {len(traces)}. "
                "Split a long table with --episode COLUMN or --window ROWS."
            )
        cut = max(int(_TRAINING_SHARE * len(traces)), 2)
        training, test = (Data.selected(traces, part, test.description) for part in (f":{cut}", f"{cut}:"))
    folders.report_folder(out)

    with console.progress("Training the agent") as advance:
        folder = RunFolder(out / "agent")
        if steps is None and not overwrite and (earlier := folder.record()):
            steps = earlier["settings"]["steps"]
        fit_agent(training, Settings(seed=seed, steps=steps), folder, not overwrite, overwrite, advance)
    entries, notes = specs.default_entries(test)
    entries.append(specs.Spec("agent", {"path": out / "agent"}, None, "PPO").build(test))
    if test.departures:
        return comparing.compare(entries, notes, test, out, as_json, episodes, seed, audits)
    entries.append(specs.Spec("agent", {"path": out / "agent"}, {}, "PPO, shielded").build(test))
    for target in TARGETS:
        with console.progress(f"Predicting: {target}") as advance:
            predictor = fit_predictor(training, target, seed, 1000, advance)
        predictor.save(file := out / f"predictor-{target}.json")
        entries.append(specs.Spec("laect", {"gamma": 1.0, "predictor": file}).build(test))
        if predictor.fallback:
            entries[-1].shown = False
            notes.append(
                f"No learned {target} price beats a constant here, so {entries[-1].name} is only in the files."
            )
    with console.progress("Predicting under drift") as advance:
        section = drifting_section(out / "drifting", episodes, seed, advance)
    comparing.compare(entries, notes, test, out, as_json, episodes, seed, audits, more=[section])
