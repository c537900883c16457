"""The options that commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from train.data import Data

MOST_SEED = 2**32 - 1
SPEC_HELP = (
    "zcl, ect:alpha=A, stretched:alpha=A, randomized, constant[:price=P], laect:gamma=G[,predictor=FILE], "
    "oracle:gamma=G, bellman, agent:path=DIR or python:file=F,factory=NAME. Any takes shield=true and name=TEXT."
)

Seed = Annotated[int, typer.Option(min=0, max=MOST_SEED, show_default=True, help="One seed gives one result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier run left at --out.")]
ReportFolder = Annotated[Path, typer.Option("--out", help="The folder for the report.")]
Episodes = Annotated[int | None, typer.Option(min=1, help="Episodes to play; by default each trace once, or 1,000.")]
Start = Annotated[float, typer.Option(min=0, max=1, help="Where the window of --alpha starts.")]
Policy = Annotated[str, typer.Option(metavar="SPEC", help=SPEC_HELP)]


def _data(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **more)


@dataclass(frozen=True)
class DataOptions:
    """Where episodes come from. All but `source`, `traces` and `select` are arguments of `load_traces`."""

    source: Annotated[
        str | None,
        _data("A generator: powerlaw (the default), cloud, drifting or nondecreasing, as in powerlaw:items=200."),
    ] = None
    traces: Annotated[Path | None, _data("A file or folder of recorded episodes, in place of a generator.")] = None
    select: Annotated[str | None, _data("Which traces to use, from 0 and without STOP.", metavar="START:STOP")] = None
    bounds: Annotated[
        tuple[float, float] | None, _data("The lowest and highest density; inferred if not given.", metavar="L U")
    ] = None
    capacity: Annotated[float | None, _data("The capacity, in the units of the weights.")] = None
    value: Annotated[str | None, _data("The column of values.")] = None
    weight: Annotated[str | None, _data("The column of weights.")] = None
    episode: Annotated[str | None, _data("The column that splits a table into episodes.")] = None
    window: Annotated[int | None, _data("Split a table into episodes of this many rows.")] = None
    context: Annotated[list[str] | None, _data("A column known before each episode, for predictors. Repeatable.")] = (
        None
    )
    skip_invalid: Annotated[bool, _data("Leave out, and count, rows that are no items.", "--skip-invalid")] = False
    decimal: Annotated[str | None, _data("The decimal mark, . or , where the file leaves it open.")] = None
    encoding: Annotated[str | None, _data("The text's encoding, such as cp1251.")] = None
    sheet: Annotated[str | None, _data("The sheet of a workbook.")] = None
    shuffle: Annotated[bool, _data("Give each episode's items a new order.", "--shuffle")] = False
    clip: Annotated[bool, _data("Go on, without guarantees, if an item breaks --bounds.", "--clip")] = False

    def recorded(self) -> dict[str, Any]:
        """These options in a form that finds the data again from any folder."""
        return {**vars(self), "traces": self.traces and Path(self.traces).resolve()}

    def load(self) -> "Data":
        from okp_gym import load_traces
        from train.console import tell_notes
        from train.data import Data, generator

        given = {name: value for name, value in vars(self).items() if value is not None and value is not False}
        if self.traces is None:
            if needless := [name for name in given if name not in ("source", "bounds")]:
                raise ValueError(f"--{needless[0].replace('_', '-')} is about a file, so it needs --traces")
            source = generator(spec := self.source or "powerlaw", self.bounds)
            return Data(source, f"{spec} in {source.bounds}" if self.bounds else spec)
        if self.source is not None:
            raise ValueError("give --source or --traces, not both")
        traces = load_traces(self.traces, **{k: v for k, v in given.items() if k not in ("traces", "select")})
        tell_notes(traces.notes)
        return Data.selected(traces, self.select, str(self.traces))


def takes_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every field of `DataOptions` as an option, gathered into its first parameter."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = list(inspect.signature(DataOptions).parameters.values())

    @functools.wraps(command)
    def with_data(**given: Any) -> None:
        chosen = {option.name: given.pop(option.name) for option in dataclasses.fields(DataOptions)}
        command(DataOptions(**{**chosen, "context": chosen["context"] or None}), **given)

    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*own, *shared)]
    vars(with_data)["__signature__"] = inspect.Signature(parameters)
    with_data.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_data
