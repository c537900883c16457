"""Checking where results will go before any long work, and keeping that work apart until it is whole."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from okp_gym import storage

_OURS = {
    "report.html": b"okp-gym",
    "summary.json": b"okp-gym",
    "episodes.csv": b"okp_version",
    "seed-episodes.csv": b"okp_version",
    "sweep.csv": b"okp_version",
    "seeds.csv": b"okp_version",
}


def writable_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise ValueError(f"cannot write into the folder {folder}: {reason}") from None
    return folder


def report_folder(folder: Path) -> Path:
    """A folder for a report. An earlier report may be replaced, but no other file of the same name."""
    writable_folder(folder)
    foreign = [
        name for name, mark in _OURS.items() if (folder / name).exists() and mark not in (folder / name).read_bytes()
    ]
    if not (folder / "report.html").exists():
        foreign += [name for name in ("table.md", "table.tex", "figures", "witnesses") if (folder / name).exists()]
    if foreign:
        raise ValueError(f"{folder / foreign[0]} was not written by okp and would be replaced; choose another --out")
    return folder


def new_file(path: Path, overwrite: bool) -> Path:
    writable_folder(path.parent)
    if path.is_dir():
        raise ValueError(f"{path} is a folder, and --out must name a file here")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists: replace it with --overwrite, or choose another --out")
    return path


@contextmanager
def drafting(out: Path) -> Iterator[Path]:
    """A hidden folder in `out`, for files that must be read back before they replace the old ones."""
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=out) as draft:
        yield Path(draft)


def adopt(draft: Path, out: Path) -> None:
    """Put a draft's files in the place of those in `out`. The logs of a run that is replaced go with it."""
    with storage.together():
        for logs in draft.rglob("tensorboard"):
            for old in (out / logs.relative_to(draft)).glob("events.out.tfevents.*"):
                storage.remove(old)
        for file in filter(Path.is_file, sorted(draft.rglob("*"))):
            with storage.replacing(out / file.relative_to(draft)) as temporary:
                shutil.copyfile(file, temporary)
