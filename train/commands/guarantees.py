"""`okp audit` and `okp stress`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from train.commands.help_page import OUTPUT
from train.commands.options import RUN, WINDOW, AsJson, Overwrite, Policy, Seed, Start, takes_data
from train.inputs.data_options import DataOptions
from train.outputs.json_output import print_json

if TYPE_CHECKING:
    from train.experiments.specs import Entry
    from train.inputs.data import Data


def _subject(
    policy: str, data_options: DataOptions, out: Path | None, overwrite: bool, max_weight: float = 0.0
) -> "tuple[Entry, Data]":
    """A shield is built for the data's weights, or for `max_weight` if that is more."""
    from okp_gym import checks
    from train.experiments import specs
    from train.outputs import console, folders

    spec = specs.Spec.parse(policy)
    data = data_options.load()
    data.refuse_jobs("the search of okp audit and okp stress")
    data = replace(data, heaviest=max(data.max_weight or 0.0, checks.fraction("max_weight", max_weight)))
    if out is not None:
        folders.new_file(out, overwrite)
    entry = spec.build(data)
    console.tell_notes(entry.notes)
    return entry, data


def _tell_replay(what: str, out: Path, policy: str, entry: "Entry") -> None:
    """A replay must not read a shield's largest weight off the saved episodes."""
    from okp_gym.policies import Player
    from train.experiments import specs
    from train.outputs import console

    shield = specs.Spec.parse(policy).shield
    if shield is not None and "max_weight" not in shield and entry.shielded_here:
        policy += f",shield_max_weight={Player.of(entry.policy).max_weight or 0!r}"
    console.tell(f"Replay {what} with: {shlex.join(['okp', 'compare', '--traces', str(out), '--policy', policy])}")


@takes_data
def audit(
    data_options: DataOptions,
    policy: Policy,
    alpha: Annotated[
        float | None,
        typer.Option(
            min=0, max=1, help="The window's length; by default the policy's own window.", rich_help_panel=WINDOW
        ),
    ] = None,
    start: Start = 0.0,
    seed: Seed = 0,
    false_alarm_rate: Annotated[
        float, typer.Option(help="How often a fair randomized policy may fail.", rich_help_panel=RUN)
    ] = 0.001,
    out: Annotated[
        Path | None, typer.Option(help="A CSV file for the witness's two episodes.", rich_help_panel=OUTPUT)
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Look for one density that a policy treats in two ways inside a fair window."""
    import okp_gym
    from train.outputs import console

    entry, data = _subject(policy, data_options, out, overwrite)
    with console.progress("Auditing"):
        found = okp_gym.audit(entry.policy, data.source, alpha, start, seed, false_alarm_rate=false_alarm_rate)
    situations = [found.witness.accepted, found.witness.rejected] if found.witness else []
    if as_json:
        witness = [
            {key: getattr(situation, key) for key in ("density", "index", "utilization", "acceptance")}
            for situation in situations
        ]
        print_json({"policy": entry.name, "fair": found.fair, **vars(found), "witness": witness or None})
    else:
        print(console.printable(f"{entry.name}: {found}"))
    if situations and out is not None:
        okp_gym.Traces([situation.instance for situation in situations], data.bounds).save(out)
        _tell_replay("the witness", out, policy, entry)


@takes_data
def stress(
    data_options: DataOptions,
    policy: Policy,
    max_weight: Annotated[
        float, typer.Option(help="The largest weight, as a share of the capacity.", rich_help_panel=RUN)
    ] = 0.01,
    rounds: Annotated[
        int, typer.Option(min=0, help="Rounds of variations that answer the policy.", rich_help_panel=RUN)
    ] = 6,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="A CSV file for the worst instance.", rich_help_panel=OUTPUT)] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Search for the instance on which a policy does worst. The data gives the bounds, prices and shield."""
    import okp_gym
    from train.outputs import console

    entry, data = _subject(policy, data_options, out, overwrite, max_weight)
    with console.progress("Searching"):
        found = okp_gym.stress(entry.policy, data.bounds, max_weight=max_weight, rounds=rounds, seed=seed)
    if as_json:
        shown = {key: x for key, x in vars(found).items() if key != "instance"}
        print_json({"policy": entry.name, **shown, "lower_bound": found.lower_bound})
    else:
        print(console.printable(f"{entry.name}: {found}"))
    if out is not None:
        found.save(out)
        _tell_replay("it", out, policy, entry)
        if entry.tuned:
            console.tell_notes([f"A replay would tune the price anew. It was {data.tuned_price!r} here; give that."])
