"""`okp audit` and `okp stress`."""

import shlex
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from train.commands.help_page import OUTPUT
from train.commands.options import RUN, WINDOW, AsJson, Overwrite, Policy, Seed, Start, takes_data
from train.inputs.data_options import DataOptions
from train.outputs.json_output import print_json

if TYPE_CHECKING:
    from okp_gym import Limits
    from train.experiments.specs import Entry
    from train.inputs.data import Data


_USUAL_WEIGHT = 0.01


def _loaded(data_options: DataOptions, policy: str) -> "Data":
    """Load the data. A mistake in the SPEC is reported before the data is read."""
    from train.experiments import specs

    specs.Spec.parse(policy)
    return data_options.load()


def _subject(policy: str, data: "Data") -> "Entry":
    from train.experiments import specs
    from train.outputs import console

    entry = specs.Spec.parse(policy).build(data)
    console.tell_notes(entry.notes)
    return entry


def _pinned(policy: str, entry: "Entry", data: "Data") -> str:
    """The SPEC for a replay on saved episodes, which tell neither the task nor a shield's largest weight or limits."""
    from okp_gym import syntax
    from train.experiments import specs

    spec = specs.Spec.parse(policy)
    added = []
    if spec.kind == "reference" and data.task and "task" not in spec.settings:
        added.append(f"task={data.task.id}")
    if entry.shielded_here:
        added += [f"shield_{limit}" for limit in _unstated_limits(entry, spec.shield or {})]
    elif spec.kind == "primaldual":
        added += _unstated_limits(entry, spec.settings)
    _, settings = syntax.split(policy)
    if added and not settings:
        return f"{policy.strip().removesuffix(':')}:{','.join(added)}"
    return ",".join([policy, *added])


def _unstated_limits(entry: "Entry", stated: dict[str, Any]) -> list[str]:
    """Return those of a policy's limits that its SPEC leaves open, as settings."""
    from okp_gym.policies import AdaptedPolicy

    adapted = AdaptedPolicy.of(entry.policy)
    wanted = {"max_weight": adapted.max_weight or 0}
    if adapted.booking_terms is not None:
        wanted = asdict(adapted.booking_terms.limits)
        del wanted["resources"]
    return [f"{name}={limit!r}" for name, limit in wanted.items() if limit is not None and name not in stated]


def _tell_replay(what: str, out: Path, policy: str) -> None:
    from train.outputs import console

    console.tell(f"Replay {what} with: {shlex.join(['okp', 'compare', '--traces', str(out), '--policy', policy])}")


def _limits_to_search(entry: "Entry", data: "Data", max_weight: float | None) -> "Limits":
    """Return the limits of the policy's shield, or else the data's, with `max_weight` if it is given."""
    from okp_gym.policies import AdaptedPolicy

    terms = AdaptedPolicy.of(entry.policy).booking_terms
    limits: Limits = data.limits if terms is None else terms.limits
    return limits if max_weight is None else replace(limits, max_weight=max_weight)


@takes_data
def audit(
    data_options: DataOptions,
    command_line: typer.Context,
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
    """Test whether a policy treats early and late arrivals alike inside a window."""
    import okp_gym
    from train.outputs import console, folders

    data = _loaded(data_options, policy)
    command_line.with_resource(folders.new_file(out, overwrite))
    entry = _subject(policy, data)
    with console.progress("Auditing"):
        found = okp_gym.audit(entry.policy, data.source, alpha, start, seed, false_alarm_rate=false_alarm_rate)
    situations = [found.witness.accepted, found.witness.rejected] if found.witness else []
    if as_json:
        witness = [
            {key: getattr(situation, key) for key in ("density", "index", "utilization", "acceptance")}
            for situation in situations
        ]
        verdict = {"fair": found.fair, "standing": found.standing}
        print_json({"policy": entry.name, **verdict, **vars(found), "witness": witness or None})
    else:
        print(console.printable(f"{entry.name}: {found}"))
    if situations and out is not None:
        okp_gym.Traces([situation.instance for situation in situations], data.bounds).save(out)
        _tell_replay("the witness", out, _pinned(policy, entry, data))


@takes_data
def stress(
    data_options: DataOptions,
    command_line: typer.Context,
    policy: Policy,
    max_weight: Annotated[
        float | None,
        typer.Option(
            help="The largest share of the capacity: by default 0.01, or for jobs and bookings the data's.",
            rich_help_panel=RUN,
        ),
    ] = None,
    rounds: Annotated[
        int, typer.Option(min=0, help="How many times the search varies its hardest episodes.", rich_help_panel=RUN)
    ] = 6,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="A CSV file for the worst instance.", rich_help_panel=OUTPUT)] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Search for the episode on which a policy does worst, within the data's bounds and limits."""
    import okp_gym
    from okp_gym import checks
    from train.experiments.evidence import first_context
    from train.outputs import console, folders

    data = _loaded(data_options, policy)
    command_line.with_resource(folders.new_file(out, overwrite))
    allowed: dict[str, Any]
    if data.shape.is_one_knapsack:
        max_weight = _USUAL_WEIGHT if max_weight is None else checks.fraction("max_weight", max_weight)
        allowed = {"max_weight": max_weight}
        # A shield is built for the data's weights, or for this one if that is more.
        data = replace(data, heaviest=max(data.max_weight or 0.0, max_weight))
        entry = _subject(policy, data)
    else:
        entry = _subject(policy, data)
        limits = _limits_to_search(entry, data, max_weight)
        allowed = {"limits": limits, "booked_ahead": data.shape.ahead}
    with console.progress("Searching"):
        context = first_context(data.source, seed)
        found = okp_gym.stress(entry.policy, data.bounds, rounds=rounds, seed=seed, context=context, **allowed)
    refutations = dict(found.claims.refutations)
    if as_json:
        shown = {key: x for key, x in vars(found).items() if key not in ("instance", "claims")}
        shown["limits"] = None if found.limits is None else asdict(found.limits)
        shown |= {"lower_bound": found.lower_bound, "consistency": found.consistency}
        print_json({"policy": entry.name, **shown, "standing": found.standing, "refutations": refutations})
    else:
        print(console.printable("\n".join([f"{entry.name}: {found}", *refutations.values()])))
    if out is not None:
        found.save(out)
        _tell_replay("it", out, _pinned(policy, entry, data))
        if entry.tuned and not data.shape.is_one_knapsack:
            console.tell_notes(["A replay would tune the policy anew, on that file, and so show another ratio."])
        elif entry.tuned:
            console.tell_notes([f"A replay would tune the price anew. It was {data.tuned_price!r} here; give that."])
