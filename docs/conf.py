"""How Sphinx builds the manual. Run `make docs`."""

import contextlib
import io
from typing import Any

import okp_gym
from train.cli import app

project = "okp-gym"
release = okp_gym.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
napoleon_custom_sections = ["Returns"]  # As prose, so that nothing before a colon is taken for a type.
default_role = "literal"
autodoc_mock_imports = ["stable_baselines3"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False

COMMANDS = ("demo", "compare", "tasks", "train agent", "train predictor", "audit", "stress", "reproduce", "sweep")


def help_of(command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app([*command.split(), "--help"], prog_name="okp", standalone_mode=False)
    return printed.getvalue()


def add_help(sphinx: Any, page: str, source: list[str]) -> None:
    """The page on the command line ends with each command's own help."""
    if page == "command-line":
        source[0] += "".join(f"\n## okp {command}\n\n```text\n{help_of(command)}```\n" for command in COMMANDS)


def setup(sphinx: Any) -> None:
    sphinx.connect("source-read", add_help)
