"""What `okp demo` trains, and how it names each."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from okp_gym import Traces, safe_writes
from okp_gym.guards.limits import takes_whole_resource
from okp_gym.problem import TARGETS, Window
from train.experiments import specs
from train.experiments.predictions import drifting_section
from train.inputs.data import Data
from train.learning.agent import fit_agent
from train.learning.predictor import fit_predictor
from train.learning.rules.rule_search import rule_as_agent
from train.learning.run_folder import RunFolder
from train.learning.settings import Settings
from train.outputs import console
from train.report.columns import TARGET_NAMES
from train.report.page import Section

_TRAINING_SHARE = 0.7
_ALPHA = 0.66
_PREDICTOR_EPISODES = 1000
# By folder. They take fewer steps than `okp train agent` does.
_AGENTS = {
    "agent": Settings(algo="hindsight", steps=750_000),
    "fair-agent": Settings(steps=250_000, warm_start=False, alpha=_ALPHA),
}


def split(data: Data) -> tuple[Data, Data]:
    """Split the data into what to learn from and what to report on."""
    if data.task:
        return data.for_training(), data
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


@contextmanager
def agents_locked(out: Path) -> Iterator[None]:
    """Lock the agents' folders, in which `okp train agent` could otherwise begin."""
    with ExitStack() as locks:
        for folder_name in _AGENTS:
            locks.enter_context(safe_writes.locked(out / folder_name))
        yield


def rivals_and_agents(
    training: Data, test: Data, *, out: Path, draft: Path, seed: int, steps: int | None, overwrite: bool
) -> tuple[list[specs.Entry], list[str]]:
    """The default policies, the searched rule and the two agents, each in a folder of the `draft`.

    Without `overwrite` the agents train in `out` itself, so that a demo that was stopped goes on.
    """
    home = draft if overwrite else out
    paths = {"Searched rule": draft / "rule"}
    for folder_name, usual in _AGENTS.items():
        folder = RunFolder(home / folder_name)
        settings = _continued(replace(usual, seed=seed), folder, steps)
        name = _name_of(settings)
        with console.progress(f"Training: {name}") as advance:
            fit_agent(training, settings, folder, resume=True, on_progress=advance)
        paths[name] = folder.path
    with console.progress("Searching a rule") as advance:
        rule = rule_as_agent(training, shield=None, fairness=0.0, seed=seed, on_progress=advance)
        rule.save(draft / "rule")

    entries, notes = specs.default_entries(test, Window.of(_ALPHA))
    has_shield = test.shape.is_one_knapsack or not takes_whole_resource(test.limits)
    for name, path in paths.items():
        agent = specs.Spec("agent", {"path": path}, name=name)
        entries.append(agent.build(test))
        if path.name != "fair-agent" and has_shield:
            entries.append(replace(agent, shield={}, name=f"{name}, shielded").build(test))
    return entries, notes


def _continued(settings: Settings, folder: RunFolder, steps: int | None) -> Settings:
    """Return the settings with an earlier run's algorithm and warm start, and its steps unless others are given."""
    earlier = folder.record()
    if earlier is not None:
        kept = ("algo", "warm_start", "steps", "may_stall")
        settings = replace(settings, **{key: earlier["settings"][key] for key in kept})
    return Settings.changed(asdict(settings), {} if steps is None else {"steps": steps})


def _name_of(settings: Settings) -> str:
    """Name an agent by its settings. A report adds the algorithm that did the work."""
    return "Price network" if settings.alpha is None else f"Price network under CTIF[{settings.alpha}]"


def predictors(training: Data, test: Data, out: Path, seed: int) -> tuple[list[specs.Entry], list[str]]:
    """LA-ECT under each learned target, with the fair agent's window and trusting it wholly; and the recent past."""
    entries = []
    fallen_back = []
    for target in TARGETS:
        with console.progress(f"Predicting: {target}") as advance:
            predictor = fit_predictor(training, target, seed, _PREDICTOR_EPISODES, advance)
        file = out / f"predictor-{target}.json"
        predictor.save(file)
        for gamma in (_ALPHA, 1.0):
            entries.append(specs.Spec("laect", {"gamma": gamma, "predictor": file}).build(test))
        entries.append(specs.Spec("laect", {"gamma": _ALPHA, "recent": target}).build(test))
        if predictor.fallback:
            fallen_back.append(TARGET_NAMES[target])
    note = (
        "LA-ECT is told one of two prices. d* suits the paper's proof, but is cautious: few items reach it, so much of "
        "the knapsack can stay empty. The best price is the one that earns most."
    )
    if fallen_back:
        note += (
            f" On these episodes a network did not beat a constant {' or '.join(fallen_back)}. The part on drifting "
            "demand shows one that does."
        )
    return entries, [note]


def under_drift(out: Path, episodes: int | None, seed: int) -> Section:
    with console.progress("Predicting under drift") as advance:
        return drifting_section(out / "drifting", episodes, seed, advance)
