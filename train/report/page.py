"""Writing a report: one HTML file that needs nothing else, with its figures and table beside it."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg

from okp_gym import safe_writes, storage
from okp_gym.plots.axes import PrintableFigure
from train.outputs import provenance
from train.outputs.console import console, printable
from train.report.tables import ReportTable

PAGE = "report.html"
_NOT_ALWAYS_DRAWN = re.compile(
    r"((acceptance|timing|predicted)-\d+|learning|prices|utilization|lead-\w+|against-\w+-\d+)\.(png|pdf)"
)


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
    table: ReportTable | None = None

    def show(self) -> None:
        """Print the title and the table."""
        console().print(f"\n{printable(self.title)}", style="bold")
        if self.table:
            self.table.show()


@dataclass(frozen=True)
class Report:
    """A report's content. It opens with its `answers`, and `terms` explains what is first shown of the table.

    The longer `findings` and `more_terms` unfold on request.
    """

    title: str
    subtitle: str
    table: ReportTable
    notes: Sequence[str] = ()
    terms: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = field(default_factory=list)
    answers: Sequence[str] = ()
    findings: Sequence[str] = ()
    more_terms: Sequence[tuple[str, str]] = ()

    def show(self) -> None:
        """Print the answers and the table, which is all that a terminal has room for."""
        terminal = console()
        for answer in self.answers:
            terminal.print(printable(answer), end="\n\n", width=min(terminal.width, 80))
        self.table.show()

    def write(self, folder: Path) -> Path:
        figures = {plot.slug: _render(plot) for section in self.sections for plot in section.plots}
        images = {slug: base64.b64encode(files["png"]).decode() for slug, files in figures.items()}
        source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
        html = template.render(report=self, images=images, command=provenance.command(), versions=provenance.versions())
        with safe_writes.together(folder):
            storage.write_text(folder / PAGE, html)
            storage.write_text(folder / "table.md", self.table.markdown())
            storage.write_text(folder / "table.tex", self.table.latex())
            for slug, files in figures.items():
                for ending, content in files.items():
                    with safe_writes.replacing(folder / "figures" / f"{slug}.{ending}") as temporary:
                        temporary.write_bytes(content)
            for file in folder.glob("figures/*"):  # An earlier report here may have had more policies.
                if _NOT_ALWAYS_DRAWN.fullmatch(file.name):
                    safe_writes.remove(file)
        return folder / PAGE


def _render(plot: Plot) -> dict[str, bytes]:
    figure = PrintableFigure(figsize=plot.size)
    plot.draw(figure.add_subplot())
    buffers = {"png": io.BytesIO(), "pdf": io.BytesIO()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The table still shows such a name in full.
        box = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer()).padded(0.1)  # Once, and not for each format.
        figure.savefig(buffers["png"], format="png", dpi=170, bbox_inches=box, pil_kwargs={"compress_level": 3})
        figure.savefig(buffers["pdf"], format="pdf", bbox_inches=box)
    return {ending: buffer.getvalue() for ending, buffer in buffers.items()}
