"""One table, for the terminal, Markdown, LaTeX and the page. Whatever is in a cell stays text in each."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import rich.box
import rich.table
from rich.text import Text

from okp_gym.problem.rounding import SUM_TIE, rounded_down, rounded_up
from train.outputs.console import console, printable

_LATEX = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "∞": r"$\infty$",
    "α": r"$\alpha$",
    "γ": r"$\gamma$",
    "σ": r"$\sigma$",
    "ε": r"$\varepsilon$",
    "±": r"$\pm$",
    "×": r"$\times$",
    **{c: f"{{{c}}}" for c in "[]*"},  # After a row's end, LaTeX would read these as its arguments.
    "–": "--",
}


class Cell(NamedTuple):
    """`number` is what the cell sorts by, if not by its text. `colour` is a policy's."""

    text: str
    number: float | None = None
    colour: str = ""


def number(
    value: float | None, form: str = ".3f", suffix: str = "", rounded: Callable[[float, str], str] = format
) -> Cell:
    if value is None or math.isnan(value):
        return Cell("–", math.nan)
    if math.isinf(value):
        return Cell("∞" if value > 0 else "-∞", value)
    return Cell(rounded(value, form if abs(value) < 1e6 else ".2e") + suffix, value)


def at_most(value: float | None, form: str = ".2f", suffix: str = "") -> Cell:
    """An upper bound, which is rounded up."""
    return number(value, form, suffix, rounded_up)


def at_least(value: float | None, form: str = ".2f") -> Cell:
    """A lower bound, which is rounded down."""
    return number(value, form, rounded=rounded_down)


def percent(share: float) -> Cell:
    """Return a share as a percentage. Only the whole is shown as 100%."""
    return Cell("99.9%", share) if 0.9995 <= share < 1 - SUM_TIE else number(share, ".1%")


def interval(low: float, high: float) -> Cell:
    if not math.isfinite(low):
        return number(None)
    return Cell(f"{at_least(low, '.3f').text} to {at_most(high, '.3f').text}", low)


@dataclass(frozen=True)
class ReportTable:
    """`brief` names the columns that are shown at first; all of them if it is empty. A terminal omits `page_only`.

    Rows that share a cell in the column named `group` stand together, and a terminal shows it as their heading. The
    `folded` rows, given by their places, are shown on the page on request, and never in a terminal.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    brief: Sequence[str] = ()
    group: str = ""
    page_only: Sequence[str] = ()
    folded: Collection[int] = ()

    @property
    def first_rows(self) -> list[Sequence[Cell]]:
        return [row for place, row in enumerate(self.rows) if place not in self.folded]

    def is_brief(self, column: int) -> bool:
        return self.header[column] in (self.brief or self.header)

    def heading(self, row: int) -> str:
        """The group that starts at this row, if one does."""
        if not self.group:
            return ""
        groups = [cells[self.header.index(self.group)].text for cells in self.rows]
        return groups[row] if row == 0 or groups[row] != groups[row - 1] else ""

    def is_numeric(self, column: int) -> bool:
        return all(row[column].number is not None for row in self.rows)

    def show(self) -> None:
        if self.folded:
            replace(self, rows=self.first_rows, folded=()).show()
            console().print(f"The report lists all {len(self.rows)} policies.")
            return
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        columns = [i for i, title in enumerate(self.header) if self.is_brief(i) and title not in self.page_only]
        for i in columns:
            widest = max(len(row[i].text) for row in self.rows)
            least = max(widest, *map(len, self.header[i].split())) if self.is_numeric(i) else None
            justify: rich.table.JustifyMethod = "right" if self.is_numeric(i) else "left"
            table.add_column(Text(printable(self.header[i])), justify=justify, width=least, overflow="fold")
        for place, row in enumerate(self.rows):
            heading = self.heading(place)
            if heading:
                table.add_row(Text(heading.upper(), "bold"))
            table.add_row(*(Text(printable(row[i].text)) for i in columns))
        terminal = console()
        terminal.print(table, width=min(terminal.width, 80) if self.group else None)

    def markdown(self) -> str:
        def line(texts: Sequence[str]) -> str:
            escaped = (re.sub(r"([\\`*_<>|$&~\[\]])", r"\\\1", _one_line(text)) for text in texts)
            return f"| {' | '.join(escaped)} |\n"

        rule = ["---:" if self.is_numeric(i) else "---" for i in range(len(self.header))]
        return "".join(map(line, [self.header, rule, *([cell.text for cell in row] for row in self.rows)]))

    def latex(self) -> str:
        def line(texts: Sequence[str]) -> str:
            return " & ".join("".join(_LATEX.get(c, c) for c in _one_line(text)) for text in texts) + " \\\\\n"

        alignment = "".join("r" if self.is_numeric(i) else "l" for i in range(len(self.header)))
        body = "".join(line([cell.text for cell in row]) for row in self.rows)
        return (
            f"\\begin{{tabular}}{{{alignment}}}\n\\hline\n{line(self.header)}\\hline\n{body}\\hline\n\\end{{tabular}}\n"
        )


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())
