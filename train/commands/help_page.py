"""A command's help page: its options under headings, and then its examples.

Typer shows an option's `rich_help_panel` only in rich's boxes, which squeeze the text at 80 columns, drop what
stands in square brackets and reflow examples. So the same headings are printed here as plain text.
"""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

OUTPUT = "Output"


class GroupedCommand(TyperCommand):
    """Headings come in the order of their first options, except that the output comes last.

    The types of `ctx` and `formatter` are click's or typer's own, depending on typer's version.
    """

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups = defaultdict(list)
        for parameter in self.get_params(ctx):
            row = parameter.get_help_record(ctx)
            if row is not None:
                groups[_heading(parameter)].append(row)
        for heading in sorted(groups, key=lambda heading: heading == OUTPUT):
            with formatter.section(heading):
                formatter.write_dl(groups[heading], col_max=24)


def _heading(parameter: Any) -> str:
    if "--help" in parameter.opts:  # Under some versions it is click's own, and has no panel.
        return OUTPUT
    return parameter.rich_help_panel or "Options"


def examples(*lines: str) -> str:
    """The end of a help page. The lines are printed as they are, so that they can be copied."""
    # The formatter does not reflow a paragraph that begins with \b.
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)
