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
from matplotlib.figure import Figure

from okp_gym import storage
from train.outputs import provenance
from train.report.tables import Table

PAGE = "report.html"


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


@dataclass(frozen=True)
class Report:
    """`terms` explains the table's columns and rows."""

    title: str
    subtitle: str
    table: Table
    notes: Sequence[str] = ()
    terms: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = field(default_factory=list)

    def write(self, folder: Path) -> Path:
        """The page comes first, since it is what marks the files beside it as a report's."""
        figures = {plot.slug: _render(plot) for section in self.sections for plot in section.plots}
        images = {slug: base64.b64encode(files["png"]).decode() for slug, files in figures.items()}
        source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
        html = template.render(report=self, images=images, command=provenance.command(), versions=provenance.versions())
        storage.write_text(folder / PAGE, html)
        storage.write_text(folder / "table.md", self.table.markdown())
        storage.write_text(folder / "table.tex", self.table.latex())
        for file in folder.glob("figures/*"):  # An earlier report here may have had more policies.
            if re.fullmatch(r"(acceptance-\d+|learning)\.(png|pdf)", file.name) and file.stem not in figures:
                file.unlink()
        for slug, files in figures.items():
            for ending, content in files.items():
                with storage.replacing(folder / "figures" / f"{slug}.{ending}") as temporary:
                    temporary.write_bytes(content)
        return folder / PAGE


def _render(plot: Plot) -> dict[str, bytes]:
    figure = Figure(figsize=plot.size)
    plot.draw(figure.add_subplot())
    buffers = {"png": io.BytesIO(), "pdf": io.BytesIO()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The table still shows such a name in full.
        for ending, buffer in buffers.items():
            figure.savefig(buffer, format=ending, dpi=170, bbox_inches="tight")
    return {ending: buffer.getvalue() for ending, buffer in buffers.items()}
