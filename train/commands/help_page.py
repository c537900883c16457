"""A command's options: its help page, with headings and then examples, and what happens if one is repeated.

Typer shows an option's `rich_help_panel` only in rich's boxes, which squeeze the text at 80 columns, drop what
stands in square brackets and reflow examples. So the same headings are printed here as plain text.
"""

import sys
from collections import Counter, defaultdict
from typing import Any

from typer.core import TyperCommand

OUTPUT = "Output"


class GroupedCommand(TyperCommand):
    """Headings come in the order of their first options, except that the output comes last.

    The types of `ctx` and `formatter` are click's or typer's own, depending on typer's version.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of an option that takes one value, only the last counts. Say so, and refuse to drop a whole policy."""
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(given).items():
            if count == 1 or option.multiple or getattr(option, "is_flag", False):
                continue
            if option.name == "policy":
                raise ValueError(f"okp {self.name} takes one --policy: run it once for each, or use okp compare")
            print(f"note: {option.opts[0]} is given {count} times, and only the last counts.", file=sys.stderr)
        return super().parse_args(ctx, args)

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
