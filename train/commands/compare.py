"""`okp compare`."""

from pathlib import Path
from typing import Annotated

import typer

from train.commands.options import (
    POLICY,
    RUN,
    SPEC_HELP,
    WINDOW,
    AsJson,
    Audits,
    Episodes,
    ReportFolder,
    Seed,
    Start,
    takes_data,
)
from train.inputs.data_options import DataOptions


@takes_data
def compare(
    data_options: DataOptions,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help=f"A policy to play. Repeat it for several, or give `default` for the usual ones. {SPEC_HELP}",
            rich_help_panel=POLICY,
        ),
    ] = None,
    out: ReportFolder = Path("runs/compare"),
    episodes: Episodes = None,
    seed: Seed = 0,
    alpha: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            help="Count everyone's violations in one window of this length. On a generator with a known law, the "
            "default policies then include bellman:alpha=A. It bounds the mean value of policies with one price in "
            "the window, and not strictly their mean ratio.",
            rich_help_panel=WINDOW,
        ),
    ] = None,
    start: Start = 0.0,
    time_limit: Annotated[
        float, typer.Option(min=0, help="Seconds that the solver may take for each episode.", rich_help_panel=RUN)
    ] = 10.0,
    audits: Audits = True,
    as_json: AsJson = False,
) -> None:
    """Play policies on the same episodes, and write a report that compares them."""
    from okp_gym.problem.window import Window
    from train.experiments import comparing, specs
    from train.outputs import console, folders

    window = Window.if_given(alpha, start)
    parsed = [None if text == "default" else specs.Spec.parse(text) for text in policy or ["default"]]
    data = data_options.load()
    with folders.report_folder(out):
        entries = []
        notes = []
        with console.progress("Tuning") as advance:
            for done, spec in enumerate(parsed, 1):
                if spec is None:
                    defaults, default_notes = specs.default_entries(data, window)
                    entries += defaults
                    notes += default_notes
                else:
                    entries.append(spec.build(data))
                advance(done / len(parsed))
        comparing.compare(
            entries,
            notes,
            data,
            out=out,
            as_json=as_json,
            episodes=episodes,
            seed=seed,
            audits=audits,
            alpha=alpha,
            start=start,
            time_limit=time_limit,
        )
