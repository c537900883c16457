"""The options that commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from train.commands.help_page import OUTPUT
from train.inputs.data_options import MOST_SEED, DataOptions

# Headings of --help that several commands have.
POLICY = "What to judge"
WINDOW = "The fair window"
RUN = "The run"

SPEC_HELP = (
    "zcl, ect:alpha=A, stretched:alpha=A, randomized, constant[:price=P], laect:gamma=G[,predictor=FILE], "
    "pacing[:price=P,step=S], resolving, curve, sizes, primal-dual, rule, oracle:gamma=G, bellman[:alpha=A], "
    "reference, agent:path=DIR or "
    "python:file=F,factory=NAME[,KEY=VALUE]. Any takes shield=true and name=TEXT."
)

Seed = Annotated[
    int,
    typer.Option(
        min=0, max=MOST_SEED, show_default=True, help="The same seed gives the same result.", rich_help_panel=RUN
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.", rich_help_panel=OUTPUT)]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace what an earlier run left at --out.", rich_help_panel=OUTPUT)
]
ReportFolder = Annotated[Path, typer.Option("--out", help="The folder for the report.", rich_help_panel=OUTPUT)]
Episodes = Annotated[
    int | None,
    typer.Option(
        min=1, help="Episodes to play; by default each trace once, or 1,000 (100 of jobs).", rich_help_panel=RUN
    ),
]
Start = Annotated[float, typer.Option(min=0, max=1, help="Where the window of --alpha starts.", rich_help_panel=WINDOW)]
Audits = Annotated[
    bool,
    typer.Option(
        "--audit/--no-audit",
        help="Run a short audit and stress test on policies without a proof, and on claims.",
        rich_help_panel=RUN,
    ),
]
Policy = Annotated[str, typer.Option(metavar="SPEC", help=SPEC_HELP, rich_help_panel=POLICY)]


def takes_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every field of `DataOptions` as an option, gathered into its first parameter."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = list(inspect.signature(DataOptions).parameters.values())

    @functools.wraps(command)
    def with_data(**given: Any) -> None:
        chosen = {option.name: given.pop(option.name) for option in shared}
        command(DataOptions(**{**chosen, "context": chosen["context"] or None}), **given)

    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*own, *shared)]
    vars(with_data)["__signature__"] = inspect.Signature(parameters)
    with_data.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_data
