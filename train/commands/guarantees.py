"""`okp audit` and `okp stress`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from train.commands.options import AsJson, Overwrite, Policy, Seed, Start, takes_data
from train.inputs.data_options import DataOptions

if TYPE_CHECKING:
    from train.experiments.specs import Entry
    from train.inputs.data import Data


def _subject(policy: str, data_options: DataOptions, out: Path | None, overwrite: bool) -> "tuple[Entry, Data]":
    from train.experiments import specs
    from train.outputs import folders

    spec, data = specs.Spec.parse(policy), data_options.load()
    if out is not None:
        folders.new_file(out, overwrite)
    return spec.build(data), data


@takes_data
def audit(
    data_options: DataOptions,
    policy: Policy,
    alpha: Annotated[
        float | None, typer.Option(min=0, max=1, help="The window's length; by default the policy's own window.")
    ] = None,
    start: Start = 0.0,
    seed: Seed = 0,
    false_alarm_rate: Annotated[float, typer.Option(help="How often a fair randomized policy may fail.")] = 0.001,
    out: Annotated[Path | None, typer.Option(help="A CSV file for the witness's two episodes.")] = None,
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
        console.print_json({"policy": entry.name, "fair": found.fair, **vars(found), "witness": witness or None})
    else:
        print(console.printable(f"{entry.name}: {found}"))
    if situations and out is not None:
        okp_gym.Traces([situation.instance for situation in situations], data.bounds).save(out)
        console.tell(f"Replay the witness with: okp compare --traces {out} --policy {policy}")


@takes_data
def stress(
    data_options: DataOptions,
    policy: Policy,
    max_weight: Annotated[float, typer.Option(help="The largest weight, as a share of the capacity.")] = 0.01,
    rounds: Annotated[int, typer.Option(min=0, help="Rounds of variations that answer the policy.")] = 6,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="A CSV file for the worst instance.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Search for the instance on which a policy does worst. The data gives only the bounds and tuned prices."""
    import okp_gym
    from train.outputs import console

    entry, data = _subject(policy, data_options, out, overwrite)
    with console.progress("Searching"):
        found = okp_gym.stress(entry.policy, data.bounds, max_weight=max_weight, rounds=rounds, seed=seed)
    if as_json:
        console.print_json({"policy": entry.name, **{key: x for key, x in vars(found).items() if key != "instance"}})
    else:
        print(console.printable(f"{entry.name}: {found}"))
    if out is not None:
        found.save(out)
        console.tell(f"Replay it with: okp compare --traces {out} --policy {policy}")
    if out is not None and entry.tuned:
        console.tell_notes([f"A replay would tune the price anew. It was {data.tuned_price!r} here; give that."])
