"""`okp tasks`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from train.commands.options import AsJson
from train.outputs.json_output import print_json

if TYPE_CHECKING:
    from okp_gym.suite import Task

_PANEL = "Which tasks"
_COLUMNS = {"id": "task", "about": "episodes", "test_episodes": "test", "time": "policies know", "data": "data"}


def tasks(
    ids: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ID]...", help="The tasks; all by default.", show_default=False, rich_help_panel=_PANEL
        ),
    ] = None,
    download: Annotated[
        bool, typer.Option("--download", help="Fetch the data that is missing, and check it.", rich_help_panel=_PANEL)
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the named tasks, and whether their data is here."""
    import okp_gym
    from okp_gym.suite import task_named
    from okp_gym.suite.downloads import cache_folder
    from train.outputs import console
    from train.report.tables import Cell, ReportTable

    chosen = list(map(task_named, ids or okp_gym.tasks))
    failures = _download(chosen) if download else []
    rows = list(map(_row, chosen))
    if as_json:
        print_json({"tasks": rows, "cache": cache_folder()})
    else:
        ReportTable(list(_COLUMNS.values()), [[Cell(str(row[key])) for key in _COLUMNS] for row in rows]).show()
        console.tell(f"Data is read from the folder that OKP_DATA names, or else downloaded into {cache_folder()}.")
    for failure in failures:
        console.tell(f"error: {failure}", "red")
    if failures:
        raise typer.Exit(2)


def _download(chosen: "list[Task]") -> list[str]:
    """Read each task's data, and return what went wrong. A download that has failed is not tried for another task."""
    failures = {}
    for task in chosen:
        if task.publication and task.publication not in failures:
            try:
                _ = task.train
            except (OSError, ValueError) as error:
                failures[task.publication] = str(error)
    return list(failures.values())


def _row(task: "Task") -> dict[str, Any]:
    return {
        "id": task.id,
        "about": task.about,
        "test_episodes": task.test_episodes,
        "time": str(task.timekeeping),
        "data": _state_of(task),
        "bounds": task.bounds,
        "digest": task.digest,
        "citation": task.citation,
    }


def _state_of(task: "Task") -> str:
    from okp_gym.suite.downloads import found

    if task.publication is None:
        return "generated"
    try:
        return "here" if all(found(task.publication, name) for name in task.files) else "to download"
    except ValueError:
        return "a file differs"
