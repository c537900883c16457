"""The options that say where episodes come from. Nothing heavy is imported until they are loaded."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from train.inputs.data import Data

MOST_SEED = 2**32 - 1

# The headings of --help. Every option below names one.
EPISODES = "Where episodes come from"
COLUMNS = "Columns of a table"
SPLITTING = "Splitting a table into episodes"
JOBS = "Jobs that leave, and bookings"
TIME = "What policies know of the time"
SPELLING = "How a file is written"


def _data(heading: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, rich_help_panel=heading, **more)


def _number_or_text(given: str) -> float | str:
    try:
        return float(given)
    except ValueError:
        return given


@dataclass(frozen=True)
class DataOptions:
    """Where episodes come from. Most are arguments of `load_traces`.

    As there, one `weight` or `capacity` needs no list around it. Sweep files and earlier runs give them so.
    """

    task: Annotated[
        str | None,
        _data(
            EPISODES,
            "A task that `okp tasks` lists, which fixes all of these options. Training gets its training episodes, and "
            "anything else its test episodes.",
            metavar="ID",
        ),
    ] = None
    source: Annotated[
        str | None,
        _data(
            EPISODES,
            "A generator: powerlaw (the default), cloud, cluster (jobs that leave), airline (seats on several legs), "
            "drifting or nondecreasing, as in powerlaw:items=200 or airline:file=FILE.",
        ),
    ] = None
    traces: Annotated[
        Path | None, _data(EPISODES, "A file or folder of recorded episodes, in place of a generator.")
    ] = None
    select: Annotated[
        str | None, _data(EPISODES, "Which episodes to use, as a Python slice.", metavar="START:STOP")
    ] = None
    bounds: Annotated[
        tuple[float, float] | None,
        _data(EPISODES, "The lowest and highest density; inferred if not given.", metavar="L U"),
    ] = None
    capacity: Annotated[
        list[Any] | None,  # Numbers or text. Typer takes no unions.
        _data(
            EPISODES,
            "The capacity, in the units of the weights, or a size such as 64G. One for each --weight.",
            parser=_number_or_text,
            metavar="AMOUNT",
        ),
    ] = None
    value: Annotated[str | None, _data(COLUMNS, "The column of values, or a formula such as 'rate * nights'.")] = None
    weight: Annotated[
        list[str] | None, _data(COLUMNS, "The column of weights, or a formula. Repeat it for several resources.")
    ] = None
    where: Annotated[
        str | None, _data(COLUMNS, "Keep only the rows that meet a condition, such as 'cancelled == 0 and rate > 0'.")
    ] = None
    episode: Annotated[str | None, _data(SPLITTING, "The column that splits a table into episodes.")] = None
    window: Annotated[int | None, _data(SPLITTING, "Split a table into episodes of this many rows.")] = None
    whole_windows: Annotated[bool, _data(SPLITTING, "Leave out a last window that is short.", "--whole-windows")] = (
        False
    )
    item_weight: Annotated[float | None, _data(COLUMNS, "One weight for all items, in place of a column.")] = None
    arrival: Annotated[str | None, _data(JOBS, "The column of when each job or stay begins.")] = None
    duration: Annotated[
        str | None, _data(JOBS, "The column of how long each stays, a formula, or one length such as 2h.")
    ] = None
    departure: Annotated[str | None, _data(JOBS, "The column of departure times, in place of durations.")] = None
    booked: Annotated[
        str | None, _data(JOBS, "The column of when each request was made, for stays that are booked ahead.")
    ] = None
    period: Annotated[
        str | None, _data(SPLITTING, "Split a log into episodes by hour, day, week, month, 6h or a number.")
    ] = None
    value_by_usage: Annotated[bool, _data(JOBS, "Value each job at weight times duration.", "--value-by-usage")] = False
    duration_unit: Annotated[str | None, _data(JOBS, "The unit of bare durations beside dates, such as minutes.")] = (
        None
    )
    already_running: Annotated[
        bool, _data(JOBS, "Take jobs with a blank arrival as running when the log starts.", "--already-running")
    ] = False
    date_order: Annotated[str | None, _data(SPELLING, "dmy, mdy or ymd, where the dates leave it open.")] = None
    timezone: Annotated[
        str | None, _data(SPELLING, "Where the log was kept, such as Europe/Lisbon, for local days.", metavar="NAME")
    ] = None
    separator: Annotated[str | None, _data(SPELLING, "What separates the cells: one mark, tab or space.")] = None
    clock: Annotated[
        str | None, _data(TIME, "The column of times, by which policies are told how much has passed.")
    ] = None
    opening: Annotated[
        tuple[str, str] | None,
        _data(
            TIME,
            "When the clock's episodes open and close, as in 09:00 17:00; inferred if not given.",
            metavar="START END",
        ),
    ] = None
    length: Annotated[
        str | None,
        _data(
            TIME,
            "Without a clock, how many items policies expect: exact, expected (the training episodes' mean, and the "
            "default where lengths vary) or a number.",
            metavar="exact|expected|N",
        ),
    ] = None
    context: Annotated[
        list[str] | None, _data(COLUMNS, "A column known before each episode, for predictors. Repeatable.")
    ] = None
    skip_invalid: Annotated[
        bool, _data(COLUMNS, "Skip invalid rows, and say how many there were.", "--skip-invalid")
    ] = False
    decimal: Annotated[str | None, _data(SPELLING, "The decimal mark, . or , where the file leaves it open.")] = None
    encoding: Annotated[str | None, _data(SPELLING, "The text's encoding, such as cp1251.")] = None
    sheet: Annotated[str | None, _data(SPELLING, "The sheet of a workbook.")] = None
    shuffle: Annotated[bool, _data(EPISODES, "Give each episode's items a new order.", "--shuffle")] = False
    clip: Annotated[bool, _data(EPISODES, "Go on, without guarantees, if an item breaks --bounds.", "--clip")] = False

    def __post_init__(self) -> None:
        for name in ("weight", "capacity"):
            if getattr(self, name) == []:  # As Typer may give an option that was not typed.
                vars(self)[name] = None

    def recorded(self) -> dict[str, Any]:
        """These options in a form that finds the data again from any folder."""
        return {**vars(self), "traces": self.traces and Path(self.traces).resolve()}

    def load(self) -> "Data":
        """Return the episodes to judge policies on."""
        if self.task is not None:
            return self._of_task(self.task)
        data = replace(self, length=None)._episodes()
        return replace(data, length=self.length)

    def load_for_training(self) -> "Data":
        """Return the episodes to learn from, which are others only in a task."""
        data = self.load()
        return data.for_training() if data.task else data

    @property
    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}

    def _of_task(self, id: str) -> "Data":
        from okp_gym.sources.protocol import notes_of
        from okp_gym.suite import task_named
        from train.inputs.data import Data
        from train.outputs.console import tell_notes

        task = task_named(id)
        others = [name for name in self._given if name != "task"]
        if others:
            raise ValueError(f"{id} fixes its episodes, so --task takes no --{others[0].replace('_', '-')}")
        tell_notes(notes_of(task.test))
        return Data.of_task(task)

    def _episodes(self) -> "Data":
        from okp_gym import load_traces
        from okp_gym.sources.registry import generator
        from train.inputs.data import Data
        from train.outputs.console import tell_notes

        given = self._given
        if self.traces is None:
            needless = [name for name in given if name not in ("source", "bounds")]
            if needless:
                raise ValueError(f"--{needless[0].replace('_', '-')} is about a file, so it needs --traces")
            spec = self.source or "powerlaw"
            source = generator(spec, self.bounds)
            return Data(source, f"{spec} in {source.bounds}" if self.bounds else spec)
        if self.source is not None:
            raise ValueError("give --source or --traces, not both")
        traces = load_traces(self.traces, **{k: v for k, v in given.items() if k not in ("traces", "select")})
        tell_notes(traces.notes)
        return Data.selected(traces, self.select, str(self.traces))
