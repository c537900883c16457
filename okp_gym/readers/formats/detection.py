"""Telling what an input is, and which files of a folder hold data."""

import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

from okp_gym.extras import MissingExtra
from okp_gym.readers import limits
from okp_gym.readers.cells.cell import listed
from okp_gym.readers.formats import foreign, frames, matrices, records, sheets, text
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table

_PARQUET = (".parquet", ".pq")
_DATA = (*text.TABULAR, ".txt", ".swf", ".xlsx", ".xlsm", ".xls", *_PARQUET, ".npz", ".mat", ".kp", ".in", ".dat", "")
# Beside other data, these are more often its description or its download.
_DATA_IF_ALONE = (*records.SUFFIXES, ".zip")
_ZIP = b"PK\x03\x04"
_PROSE = ("readme", "license", "licence", "notice", "citation")
# What Spark and Dask leave beside the parts of one table.
_BOOKKEEPING = ("_SUCCESS", "_metadata", "_common_metadata")


def tables_in(given: Any, options: Options, notes: list[str]) -> Iterator[tuple[Table, str]]:
    """Yield the tables of one DataFrame, file or folder, each with what the names of its episodes start with."""
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        yield frames.read_frame(given, options, "the DataFrame"), "DataFrame"
        return
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"load_traces takes a path or a DataFrame, not {type(given).__name__}")
    path = Path(given).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{given} does not exist")

    files = [path]
    if path.is_dir():
        files, others = _files_in(path)
        whole = _read_parts(path, files, options)
        if whole:
            yield whole, path.name
            files = []
        if others:
            notes.append(f"Not read in {given}: {listed(others, 10)}.")
    for file in files:
        for table in read_file(file, options):
            yield table, file.name


def _suffix(path: PurePath) -> str:
    """The ending that tells the format. What follows a dot in a name such as kp_0.5_100 is none."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix[1:2].isalpha() else ""


def _is_visible(path: PurePath) -> bool:
    return not path.name.startswith((".", "~$")) and path.name not in _BOOKKEEPING


def _files_in(folder: Path) -> tuple[list[Path], list[str]]:
    """A folder's data files in numeric order (2 before 10), and the names of the other visible entries."""

    def numeric(path: Path) -> list[int | str]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.name.lower()))]

    visible = sorted(filter(_is_visible, sorted(folder.iterdir())), key=numeric)
    candidates = [path for path in visible if path.is_file() and path.stem.lower() not in _PROSE]
    files = [path for path in candidates if _suffix(path) in _DATA]
    files = files or [path for path in candidates if _suffix(path) in _DATA_IF_ALONE]
    if not files:
        endings = ", ".join(ending for ending in (*_DATA, *_DATA_IF_ALONE) if ending)
        raise ValueError(f"{folder} holds no data files ({endings}); folders within it are not searched")
    chosen = set(files)
    return files, [path.name for path in visible if path not in chosen]


def _read_parts(folder: Path, files: list[Path], options: Options) -> Table | None:
    """Join Parquet files that are marked as parts of one table, so that an episode may span them."""
    marked = any((folder / name).exists() for name in _BOOKKEEPING)
    if not marked or any(_suffix(file) not in _PARQUET for file in files):
        return None
    with _blaming(folder):
        table = frames.read_parquet([limits.read_bytes(file) for file in files], options, str(folder))
    return table if options.window or options.period or "episode" in table.cells else None


def read_file(path: Path, options: Options) -> list[Table]:
    """Read by content, so that a wrong ending does no harm."""
    with _blaming(path):
        return _read(limits.read_bytes(path), options, str(path), _suffix(path))


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (MissingExtra, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file, and they are many.
        if type(error) is ValueError and str(path) in str(error):
            raise
        raise ValueError(f"{path} is damaged or cut short ({type(error).__name__}: {error})") from error


def _read(data: bytes, options: Options, origin: str, suffix: str, in_zip: bool = False) -> list[Table]:
    if data.startswith((_ZIP, b"PK\x05\x06")):
        archive = limits.open_zip(data, origin)
        if any(name.startswith("xl/") and name.endswith("workbook.xml") for name in archive.namelist()):
            return [sheets.read_workbook(data, archive, options, origin)]
        if any(name.endswith(".npy") for name in archive.namelist()):
            return matrices.read_npz(archive, options, origin)
        foreign.refuse_archive(archive.namelist(), origin)
        if in_zip:
            raise ValueError(f"{origin} is a zip archive within another; unpack it")
        return _read_zipped_table(archive, len(data), options, origin)
    if data.startswith(b"PAR1"):
        return [frames.read_parquet([data], options, origin)]
    if (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or (suffix == ".mat" and _is_version_4(data)):
        return matrices.read_mat(data, options, origin)
    foreign.refuse_binary(data, origin)
    return text.read_text(data, options, origin, suffix)


def _read_zipped_table(archive: zipfile.ZipFile, stored: int, options: Options, origin: str) -> list[Table]:
    members = [PurePosixPath(member.filename) for member in archive.infolist() if not member.is_dir()]
    members = [path for path in members if _is_visible(path) and "__MACOSX" not in path.parts]
    candidates = [path for path in members if path.stem.lower() not in _PROSE]
    tables = [path for path in candidates if _suffix(path) in _DATA]
    tables = tables or [path for path in candidates if _suffix(path) in _DATA_IF_ALONE] or candidates
    if not tables:
        raise ValueError(f"{origin} is a zip archive that holds no table")
    if len(tables) > 1:
        raise ValueError(
            f"{origin} is a zip archive of {len(tables):,} files ({listed(list(map(str, tables)), 5)}), and only one "
            "with a single table is read. Unpack it, and name the file or the folder."
        )

    name = next(name for name in archive.namelist() if PurePosixPath(name) == tables[0])
    inner_origin = f"{origin}, file {name!r}"
    data = limits.gunzipped(limits.read_member(archive, name), stored, origin)
    # These formats may swell in their turn, and the two factors must not multiply.
    if data.startswith((_ZIP, b"PAR1", b"MATLAB")) and limits.most_expanded(len(data)) > 4 * limits.most_expanded(
        stored
    ):
        raise ValueError(f"{inner_origin} is packed twice over, and could swell past the limit; unpack it")
    found = _read(data, options, inner_origin, _suffix(tables[0]), in_zip=True)
    others = [str(path) for path in members if path != tables[0]]
    if others:
        found[0].notes.append(f"Not read in {origin}: {listed(others, 10)}.")
    return found


def _is_version_4(data: bytes) -> bool:
    """Whether the data opens like a .mat file of version 4.

    Such a file has no signature, but opens with a small number: its first matrix's type.
    """
    return len(data) > 20 and min(int.from_bytes(data[:4], order) for order in ("little", "big")) < 5000
