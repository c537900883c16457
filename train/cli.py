"""The `okp` command."""

import atexit
import gc
import logging
import os
import sys

import typer

from train.commands import compare, demo, guarantees, studies, training


def _group(text: str) -> typer.Typer:
    return typer.Typer(
        help=text, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )


def _summary(command: object) -> str:
    return str(command.__doc__).splitlines()[0]


app = _group("The online knapsack: train agents, and hold them against the provable algorithms.")
_train = _group("Train a predictor or an agent.")
for _command in (
    demo.demo,
    compare.compare,
    guarantees.audit,
    guarantees.stress,
    studies.reproduce,
    studies.sweep,
):
    app.command(short_help=_summary(_command))(_command)
for _command in (training.predictor, training.agent):
    _train.command(short_help=_summary(_command))(_command)
app.add_typer(_train, name="train")


def main() -> None:
    """A user's mistake ends in one message and exit status 2. OKP_DEBUG=1 shows the traceback instead."""
    logging.getLogger("okp_gym").setLevel(logging.ERROR)  # Commands print the notes themselves.
    # A command makes many objects that last, and looking through them for garbage takes a tenth of a short one's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # Tables hold α and ∞, which not every terminal can.
    try:
        app(prog_name="okp")
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("OKP_DEBUG"):
            raise
        from train.outputs.console import tell

        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        tell(f"error: {cause or type(error).__name__}", "red")
        sys.exit(2)
