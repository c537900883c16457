"""`okp train predictor` and `okp train agent`."""

import math
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from train.commands.help_page import OUTPUT
from train.commands.options import RUN, AsJson, Overwrite, Seed, takes_data
from train.inputs.data_options import DataOptions
from train.outputs.json_output import print_json

if TYPE_CHECKING:
    from train.learning.settings import Settings

LEARNER = "What learns"
FAIRNESS = "Fairness"
SHIELD = "The shield"
_EARNED_NOTHING = "The agent earned nothing in some validation episode. Train for longer, or with --shield."
_NO_BETTER = "No stage of training did better on validation than the agent that it began with, so that one is kept."
_FLATTERED = "The validation episodes helped to make this agent, so their ratio flatters it."
_JUDGE_ON_A_LOG = "To judge it, train with --select :N, and compare with --select N:."
_JUDGE_ON_A_TASK = "When you have finished tuning, judge it by okp compare with the same --task."


@takes_data
def predictor(
    data_options: DataOptions,
    out: Annotated[Path, typer.Option(help="The file to write.", show_default=False, rich_help_panel=OUTPUT)],
    target: Annotated[
        str,
        typer.Option(
            help="critical, the paper's d* with its theorem; or best, the price that earns most.",
            rich_help_panel=LEARNER,
        ),
    ] = "critical",
    episodes: Annotated[
        int, typer.Option(min=2, help="Training episodes to draw from a generator.", rich_help_panel=RUN)
    ] = 3000,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Learn to predict a price for LA-ECT from earlier episodes and context."""
    from okp_gym.extras import require

    require("train", "okp train predictor", "torch")
    from okp_gym.problem import check_target
    from train.experiments.predictor_trial import try_predictor
    from train.learning.predictor import fit_predictor, notes_on
    from train.outputs import console, folders

    check_target(target)
    data = data_options.load_for_training()
    with folders.new_file(out, overwrite):
        with console.progress("Fitting the predictor") as advance:
            fitted = fit_predictor(data, target, seed, episodes, advance)
        fitted.save(out)
    with console.progress("Trying it on unseen episodes") as advance:
        trial = try_predictor(fitted, data, seed, episodes, advance)
    if as_json:
        fitting = {"file": out, "target": target, "fallback": fitted.fallback, "validation": fitted.validation}
        print_json(fitting | vars(trial))
    else:
        print(trial.table())
    console.tell_notes(notes_on(fitted))
    console.tell(trial.advice(target, out))


@takes_data
def agent(
    data_options: DataOptions,
    command_line: typer.Context,
    out: Annotated[Path, typer.Option(help="The run's folder.", show_default=False, rich_help_panel=OUTPUT)],
    algo: Annotated[
        str,
        typer.Option(
            help="ppo, maskableppo, a2c, dqn, or hindsight, which fits a price to what room was worth.",
            rich_help_panel=LEARNER,
        ),
    ] = "ppo",
    steps: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="The steps to train for. By default each algorithm has its own number, and may stop sooner.",
            rich_help_panel=RUN,
        ),
    ] = None,
    seed: Seed = 0,
    network: Annotated[
        str, typer.Option(help="price, which posts a price; or plain, an ordinary MLP.", rich_help_panel=LEARNER)
    ] = "price",
    warm_start: Annotated[
        bool,
        typer.Option(
            help="Start from a searched rule or from hindsight learning, and not from scratch.",
            rich_help_panel=LEARNER,
        ),
    ] = True,
    predictor: Annotated[
        Path | None,
        typer.Option(
            help="Tell the agent this predictor's price for each episode. The agent keeps a copy.",
            rich_help_panel=LEARNER,
        ),
    ] = None,
    reveal_horizon: Annotated[
        bool,
        typer.Option(
            "--horizon/--no-horizon",
            help="Let the agent see how much of the episode has passed.",
            rich_help_panel=LEARNER,
        ),
    ] = True,
    alpha: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Train for a fair window of this length.", rich_help_panel=FAIRNESS),
    ] = None,
    fairness: Annotated[
        float,
        typer.Option(
            min=0, help="How much mean OPT/ALG to give up for less unfairness. Try 0.05 to 1.", rich_help_panel=FAIRNESS
        ),
    ] = 0.0,
    penalty: Annotated[
        float,
        typer.Option(
            min=0, help="What a violation costs at first, as a share of the optimum.", rich_help_panel=FAIRNESS
        ),
    ] = 0.001,
    enforce: Annotated[
        bool, typer.Option("--enforce", help="Also reverse the violations.", rich_help_panel=FAIRNESS)
    ] = False,
    shield: Annotated[bool, typer.Option("--shield", help="Train under the shield.", rich_help_panel=SHIELD)] = False,
    ratio: Annotated[
        float | None,
        typer.Option(help="The shield's guarantee. By default it is the best possible.", rich_help_panel=SHIELD),
    ] = None,
    shield_max_weight: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            help="The largest share that an item takes. The default is the source's.",
            rich_help_panel=SHIELD,
        ),
    ] = None,
    price: Annotated[
        float | None,
        typer.Option(help="The price in the fair window. By default it is tuned.", rich_help_panel=FAIRNESS),
    ] = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Go on from the last checkpoint, with the run's own settings.", rich_help_panel=RUN
        ),
    ] = False,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Train an agent, with a prediction, a fair window or a shield if you like."""
    from okp_gym import Traces, safe_writes
    from okp_gym.extras import require
    from train.learning.run_folder import RunFolder
    from train.outputs import console

    if resume and overwrite:
        raise ValueError("give --resume or --overwrite, not both")
    folder = RunFolder(out)
    record = folder.latest.record() if resume else None
    if resume and not record:
        console.tell_notes([f"There is no run in {out} to resume, so a new one starts, with the options given here."])
    settings = _settings(command_line, record)
    if record:
        data_options = _resumed_data(data_options, record)
    require("train", "okp train agent")
    data = data_options.load_for_training()
    try:
        with safe_writes.locked(out), console.progress("Training the agent") as advance:
            from train.learning.agent import fit_agent  # It takes seconds, which a second writer need not wait for.

            progress = fit_agent(
                data,
                settings,
                folder,
                resume=resume,
                overwrite=overwrite,
                on_progress=advance,
                data_options=data_options.recorded(),
                on_notes=console.tell_notes,
            )
    except (KeyboardInterrupt, OSError):
        latest = folder.latest.record()
        if latest and (folder.latest is not folder or not latest["finished"]):
            console.tell(f"Stopped. Go on with: okp train agent --resume --out {out}")
        raise
    best = progress.curve[progress.best]
    if as_json:
        print_json({"folder": out, "best": best, "curve": progress.curve})
    else:
        _print_best(best, settings, out)
    if isinstance(data.source, Traces):
        console.tell_notes([f"{_FLATTERED} {_JUDGE_ON_A_TASK if data_options.task else _JUDGE_ON_A_LOG}"])
    if math.isinf(best["mean_ratio"]):
        console.tell_notes([_EARNED_NOTHING])
    if settings.steps and not best["steps"]:
        console.tell_notes([_NO_BETTER])
    console.tell(f"Use it with --policy agent:path={out}")


def _settings(command_line: typer.Context, record: dict[str, Any] | None) -> "Settings":
    """Read the settings from the command line. Those left untyped come from the `record` of a resumed run."""
    from train.learning.settings import Settings

    given = {}
    for name in command_line.params.keys() & {setting.name for setting in fields(Settings)}:
        origin = command_line.get_parameter_source(name)
        was_typed = origin is None or origin.name != "DEFAULT"
        if was_typed or not record:
            given[name] = command_line.params[name]
    return Settings.changed(record["settings"] if record else {}, given)


def _resumed_data(given: DataOptions, record: dict[str, Any]) -> DataOptions:
    """Return the data options that a resumed run recorded, unless other data is named."""
    if replace(given, length=None) != DataOptions():
        return given
    recorded = DataOptions(**record["data_options"] or {})
    return replace(recorded, length=given.length or recorded.length)


def _print_best(best: dict[str, float], settings: "Settings", out: Path) -> None:
    from baselines import load_agent
    from okp_gym.policies import AdaptedPolicy

    measured = f"mean ratio {best['mean_ratio']:.4f}"
    if settings.penalised:
        measured += f", {best['violations']:.3f} violations an episode"
    print(f"Best on validation, at {best['steps']:,.0f} steps: {measured}.")
    adapted = AdaptedPolicy.of(load_agent(out))
    print(f"What did the work: {adapted.method}. It was told {adapted.timekeeping}.")
