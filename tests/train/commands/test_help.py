import re
import shlex
import subprocess
import sys
from importlib import metadata

import pytest
import typer

from train.cli import app
from train.commands.options import SPEC_HELP


def commands(command, path=()):
    found = {path: command}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, (*path, name))
    return found


COMMANDS = commands(typer.main.get_command(app))
LEAVES = [path for path, command in COMMANDS.items() if not hasattr(command, "commands")]


@pytest.fixture
def page(okp, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    return lambda path: okp(*path, "--help").stdout


def example(page):
    return [line.strip() for line in page.split("Example:\n")[1].splitlines()]


@pytest.mark.parametrize("path", LEAVES, ids=" ".join)
def test_every_option_is_listed_once_and_under_a_heading(page, path):
    shown = page(path)
    assert "Options:" not in shown
    listed = re.findall(r"^  (?:-h, )?(--[\w-]+)", shown, re.MULTILINE)
    flags = [option.opts[0] for option in COMMANDS[path].params if option.param_type_name == "option"]
    assert sorted(listed) == sorted([*flags, "--help"])


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_a_page_fits_80_columns_and_ends_with_an_example_that_parses(page, path):
    shown = page(path)
    assert max(map(len, shown.splitlines())) <= 80
    program, *words = shlex.split(example(shown)[-1])
    assert [program, *words[: len(path)]] == ["okp", *path]
    (leaf,) = [leaf for leaf in LEAVES if tuple(words[: len(leaf)]) == leaf]
    COMMANDS[leaf].make_context("okp", words[len(leaf) :])


def test_the_sweeps_example_writes_its_own_grid(page, tmp_path):
    from train.sweep.grid import read_grid

    for line in example(page(["sweep"]))[:-1]:
        subprocess.run(line, shell=True, check=True)
    assert len(read_grid(tmp_path / "grid.toml")) == 2 * 2


def test_text_in_square_brackets_is_kept(page):
    assert "".join(SPEC_HELP.split()) in "".join(page(["compare"]).split())


def test_help_imports_no_numpy():
    script = "import sys, train.cli; train.cli.app(['compare', '--help'], standalone_mode=False); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "typer" in modules
    assert "numpy" not in modules


def test_the_version_and_the_short_flag_for_help(okp):
    assert okp("--version").stdout == f"okp-gym {metadata.version('okp-gym')}\n"
    for path in COMMANDS:
        assert okp(*path, "-h").stdout == okp(*path, "--help").stdout
