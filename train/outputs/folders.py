"""Claiming the place for results before any long work, and keeping that work apart until it is whole."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from okp_gym import safe_writes

_OURS = {
    "report.html": b"okp-gym",
    "summary.json": b"okp-gym",
    "episodes.csv": b"okp_version",
    "seed-episodes.csv": b"okp_version",
    "sweep.csv": b"okp_version",
    "seeds.csv": b"okp_version",
}


@contextmanager
def report_folder(folder: Path) -> Iterator[Path]:
    """Lock a folder for a report. An earlier report may be replaced, but no other file of the same name."""
    with safe_writes.locked(folder):
        present = [name for name in _OURS if (folder / name).exists()]
        foreign = [name for name in present if _OURS[name] not in (folder / name).read_bytes()]
        if "report.html" not in present:
            foreign += [name for name in ("table.md", "table.tex", "figures", "witnesses") if (folder / name).exists()]
        if foreign:
            raise ValueError(
                f"{folder / foreign[0]} was not written by okp and would be replaced; choose another --out"
            )
        yield folder


@contextmanager
def new_file(path: Path | None, overwrite: bool) -> Iterator[None]:
    """Lock the file that a command is to write, if there is one."""
    if path is None:
        yield
        return
    if path.is_dir():
        raise ValueError(f"{path} is a folder, and --out must name a file here")
    with safe_writes.locked_file(path):
        if path.exists() and not overwrite:
            raise ValueError(f"{path} exists: replace it with --overwrite, or choose another --out")
        yield


def new_draft(out: Path) -> Path:
    """Return a hidden folder for files that must be read back before they replace those in `out`.

    It lasts for as long as `out` is locked.
    """
    draft = out / safe_writes.DRAFT / "files"
    draft.mkdir(parents=True)
    return draft


def adopt(draft: Path, out: Path) -> None:
    """Put a draft's files in the place of those in `out`. The logs of a run that is replaced go with it."""
    with safe_writes.together(out):
        for logs in draft.rglob("tensorboard"):
            for old in (out / logs.relative_to(draft)).glob("events.out.tfevents.*"):
                safe_writes.remove(old)
        for file in filter(Path.is_file, sorted(draft.rglob("*"))):
            name = file.relative_to(draft)
            if not {safe_writes.LOCK, safe_writes.DRAFT} & set(name.parts):
                with safe_writes.replacing(out / name) as temporary:
                    shutil.copyfile(file, temporary)
