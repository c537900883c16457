"""What `okp demo` trains, and how it names each."""

from dataclasses import replace
from pathlib import Path

from baselines.hindsight import TARGETS
from baselines.learned.agent import AGENT_FILE
from okp_gym import Traces, storage
from okp_gym.guards.limits import takes_whole_resource
from train.experiments import specs
from train.experiments.predictions import drifting_section
from train.inputs.data import Data
from train.learning.agent import fit_agent
from train.learning.predictor import fit_predictor
from train.learning.rules.rule_search import rule_as_agent
from train.learning.run_folder import RunFolder
from train.learning.settings import Settings
from train.outputs import console
from train.report.page import Section

_TRAINING_SHARE = 0.7
_ALPHA = 0.66
_PREDICTOR_EPISODES = 1000


def split(data: Data) -> tuple[Data, Data]:
    """What to learn from, and what to report on."""
    traces = data.source
    if isinstance(traces, Traces):
        if len(traces) < 3:
            raise ValueError(
                f"the demo needs at least 3 episodes, to train, validate and test on, and there are {len(traces)}. "
                "Split a long table with --episode COLUMN or --window ROWS."
            )
        cut = max(int(_TRAINING_SHARE * len(traces)), 2)
        test = replace(Data.selected(traces, f"{cut}:", data.description), length=data.length)
        training = replace(test.for_training(), description=f"{data.description} [0:{cut}]", length=data.length)
        return training, test
    return data, data


def rivals_and_agents(
    training: Data, test: Data, *, out: Path, seed: int, steps: int | None, overwrite: bool
) -> tuple[list[specs.Entry], list[str]]:
    """The default policies, the searched rule and the two agents, which go into folders in `out`."""
    alone = Settings(seed=seed, steps=steps, warm_start=False)
    runs = {"agent": alone, "fair-agent": replace(alone, alpha=_ALPHA)}
    for name, settings in runs.items():
        with console.progress("Training PPO" if settings is alone else "Training under CTIF") as advance:
            folder = RunFolder(out / name)
            continued = _continued(settings, folder, steps, overwrite)
            fit_agent(training, continued, folder, resume=not overwrite, overwrite=overwrite, on_progress=advance)
    with console.progress("Searching a rule") as advance:
        rule = rule_as_agent(training, shield=None, fairness=0.0, seed=seed, on_progress=advance)
        storage.save("agent", out / "rule" / AGENT_FILE, rule)

    entries, notes = specs.default_entries(test)
    has_shield = test.shape.is_one_knapsack or not takes_whole_resource(test.limits)
    for name, folder_name in (("Searched rule", "rule"), ("PPO", "agent"), (f"PPO under CTIF[{_ALPHA}]", "fair-agent")):
        agent = specs.Spec("agent", {"path": out / folder_name}, name=name)
        entries.append(agent.build(test))
        if folder_name != "fair-agent" and has_shield:
            entries.append(replace(agent, shield={}, name=f"{name}, shielded").build(test))
    return entries, notes


def _continued(settings: Settings, folder: RunFolder, steps: int | None, overwrite: bool) -> Settings:
    """A run that is there keeps its steps unless others are asked for, and an older demo's warm start."""
    earlier = None if overwrite else folder.record()
    if earlier is None:
        return settings
    stored = earlier["settings"]
    return replace(settings, steps=stored["steps"] if steps is None else steps, warm_start=stored["warm_start"])


def predictors(training: Data, test: Data, out: Path, seed: int) -> tuple[list[specs.Entry], list[str]]:
    """LA-ECT under each learned target. One that has fallen back on a constant is kept out of the page."""
    entries = []
    for target in TARGETS:
        with console.progress(f"Predicting: {target}") as advance:
            predictor = fit_predictor(training, target, seed, _PREDICTOR_EPISODES, advance)
        file = out / f"predictor-{target}.json"
        predictor.save(file)
        entry = specs.Spec("laect", {"gamma": 1.0, "predictor": file}).build(test)
        entries.append(replace(entry, shown=not predictor.fallback))
    hidden = [entry.name for entry in entries if not entry.shown]
    if not hidden:
        return entries, []
    note = (
        "A price predicted from earlier episodes was not clearly better here than a fixed one, so the table leaves out "
        f"{' and '.join(hidden)}. The numbers are in summary.json."
    )
    return entries, [note]


def under_drift(out: Path, episodes: int | None, seed: int) -> Section:
    with console.progress("Predicting under drift") as advance:
        return drifting_section(out / "drifting", episodes, seed, advance)
