"""Writing a report: one HTML file that needs nothing else, with its figures and table beside it."""

import base64
import io
import multiprocessing
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from okp_gym import storage
from train.outputs import provenance
from train.outputs.console import console, printable
from train.report.tables import Table

PAGE = "report.html"
_PATIENCE = 30  # Seconds, after which the first process draws what the second has not sent.


@dataclass(frozen=True)
class Plot:
    """`slug` names the files. `size` is that of the axes and their labels, in inches; a legend hangs below."""

    slug: str
    title: str
    draw: Callable[[Axes], Any]
    size: tuple[float, float] = (5.6, 3.5)


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    plots: Sequence[Plot]
    small: bool = False
    table: Table | None = None


@dataclass(frozen=True)
class Report:
    """`findings` are the sentences that it opens with, and `terms` explains the table's columns and rows."""

    title: str
    subtitle: str
    table: Table
    notes: Sequence[str] = ()
    terms: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = field(default_factory=list)
    findings: Sequence[str] = ()

    def show(self) -> None:
        """What a terminal has room for."""
        terminal = console()
        for finding in self.findings:
            terminal.print(printable(finding), end="\n\n", width=min(terminal.width, 80))
        self.table.show()

    def write(self, folder: Path) -> Path:
        """The page comes first, since it is what marks the files beside it as a report's."""
        figures = _render_all([plot for section in self.sections for plot in section.plots])
        images = {slug: base64.b64encode(files["png"]).decode() for slug, files in figures.items()}
        source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
        html = template.render(report=self, images=images, command=provenance.command(), versions=provenance.versions())
        storage.write_text(folder / PAGE, html)
        storage.write_text(folder / "table.md", self.table.markdown())
        storage.write_text(folder / "table.tex", self.table.latex())
        for file in folder.glob("figures/*"):  # An earlier report here may have had more policies.
            if (
                re.fullmatch(r"((acceptance|timing|predicted)-\d+|learning|utilization|lead-\w+)\.(png|pdf)", file.name)
                and file.stem not in figures
            ):
                file.unlink()
        for slug, files in figures.items():
            for ending, content in files.items():
                with storage.replacing(folder / "figures" / f"{slug}.{ending}") as temporary:
                    temporary.write_bytes(content)
        return folder / PAGE


def _render_all(plots: Sequence[Plot]) -> dict[str, dict[str, bytes]]:
    """Drawing is most of a report's time. Where a process can fork safely, a second one draws every other figure."""
    drawn: dict[str, dict[str, bytes]] = {}
    if len(plots) > 1 and sys.platform == "linux" and not multiprocessing.current_process().daemon:
        with suppress(OSError):  # No process, memory or file descriptor is to be had.
            drawn = _render_in_two(plots)
    return {plot.slug: drawn.get(plot.slug) or _render(plot) for plot in plots}


def _render_in_two(plots: Sequence[Plot]) -> dict[str, dict[str, bytes]]:
    """The second process's figures are missing if it dies or takes too long."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    second = context.Process(
        target=lambda: sender.send({plot.slug: _render(plot) for plot in plots[1::2]}), daemon=True
    )
    with receiver:
        # It uses no other thread's locks, of which forking warns.
        with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            second.start()
        drawn = {plot.slug: _render(plot) for plot in plots[::2]}
        with suppress(EOFError):
            if receiver.poll(_PATIENCE):
                drawn |= receiver.recv()
    second.kill()
    second.join()
    return drawn


def _render(plot: Plot) -> dict[str, bytes]:
    figure = Figure(figsize=plot.size)
    plot.draw(figure.add_subplot())
    buffers = {"png": io.BytesIO(), "pdf": io.BytesIO()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The table still shows such a name in full.
        box = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer()).padded(0.1)  # Once, and not for each format.
        figure.savefig(buffers["png"], format="png", dpi=170, bbox_inches=box, pil_kwargs={"compress_level": 3})
        figure.savefig(buffers["pdf"], format="pdf", bbox_inches=box)
    return {ending: buffer.getvalue() for ending, buffer in buffers.items()}
