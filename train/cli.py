"""The `okp` command."""

import atexit
import functools
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Annotated, Any

import typer

from train.commands import compare, demo, guarantees, studies, tasks, training
from train.commands.help_page import GroupedCommand, examples
from train.outputs.json_output import json_only


def _group(text: str, *example: str) -> typer.Typer:
    return typer.Typer(
        help=text,
        epilog=examples(*example),
        no_args_is_help=True,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def _add(group: typer.Typer, command: Callable[..., None], *example: str) -> None:
    @functools.wraps(command)
    def run(**given: Any) -> None:
        with json_only() if given.get("as_json") else nullcontext():
            command(**given)

    summary = str(command.__doc__).splitlines()[0]
    group.command(cls=GroupedCommand, short_help=summary, epilog=examples(*example))(run)


app = _group(
    "The online knapsack: train agents, and hold them against the provable algorithms.",
    "okp compare --out runs/first",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from okp_gym import __version__

        print(f"okp-gym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Declare the options that come before the command."""


_add(app, demo.demo, "okp demo --source powerlaw:items=200 --steps 100000 --out runs/demo")
_add(app, compare.compare, "okp compare --policy zcl --policy ect:alpha=0.66 --episodes 200")
_add(app, tasks.tasks, "okp tasks", "okp tasks --download okp/Cloud10-v0")
_add(app, guarantees.audit, "okp audit --policy zcl --alpha 0.5 --out witness.csv")
_add(app, guarantees.stress, "okp stress --policy constant:price=14,shield=true --out worst.csv")
_add(app, studies.reproduce, "okp reproduce --episodes 200 --out runs/paper")
_add(
    app,
    studies.sweep,
    """echo 'sources = ["powerlaw", "drifting"]' > grid.toml""",
    """echo 'policies = ["zcl", "ect:alpha=0.66"]' >> grid.toml""",
    "okp sweep grid.toml --out runs/grid",
)

_train = _group("Train a predictor or an agent.", "okp train agent --steps 100000 --out runs/agent")
_add(_train, training.predictor, "okp train predictor --source drifting --target best --out best.json")
_add(_train, training.agent, "okp train agent --shield --steps 100000 --out runs/shielded")
app.add_typer(_train, name="train")


@contextmanager
def _stopping_as_on_ctrl_c() -> Iterator[None]:
    """Let SIGTERM and SIGHUP raise `KeyboardInterrupt`. One that is ignored, as under nohup, stays so."""
    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main_thread = threading.current_thread() is threading.main_thread()
    fatal = [number for number in signals if is_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def main() -> None:
    """Run `okp`. A user's mistake ends in one message and exit status 2, or with OKP_DEBUG=1 in a traceback."""
    logging.getLogger("okp_gym").setLevel(logging.ERROR)  # Commands print the notes themselves.
    # A command makes many objects that last, and looking through them for garbage takes a tenth of a short one's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # Tables hold α and ∞, which not every terminal can.
    try:
        with _stopping_as_on_ctrl_c():
            app(prog_name="okp")
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("OKP_DEBUG"):
            raise
        from train.outputs.console import tell

        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        tell(f"error: {cause or type(error).__name__}", "red")
        sys.exit(2)
