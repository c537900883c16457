"""Telling what a file is, and which files of a folder hold data."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from okp_gym.extras import MissingExtra
from okp_gym.readers import frames, limits, matrices, sheets, text
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table

_DATA = (
    *text.TABULAR,
    ".txt",
    ".swf",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".parquet",
    ".pq",
    ".npz",
    ".mat",
    ".kp",
    ".in",
    ".dat",
    "",
)
_PROSE = ("readme", "license", "licence", "notice", "citation")
# What Spark and Dask leave beside the parts of one table.
_BOOKKEEPING = ("_SUCCESS", "_metadata", "_common_metadata")


def _suffix(path: Path) -> str:
    """The ending that tells the format. What follows a dot in a name such as kp_0.5_100 is none."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix[1:2].isalpha() else ""


def files_in(folder: Path) -> tuple[list[Path], list[str]]:
    """A folder's data files in numeric order (2 before 10), and the names of the other visible entries."""

    def numeric(path: Path) -> list[int | str]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.name.lower()))]

    visible = sorted(
        (p for p in sorted(folder.iterdir()) if not p.name.startswith((".", "~$")) and p.name not in _BOOKKEEPING),
        key=numeric,
    )
    files = [p for p in visible if p.is_file() and _suffix(p) in _DATA and p.stem.lower() not in _PROSE]
    if not files:
        raise ValueError(f"{folder} holds no data files ({', '.join(_DATA[:-1])}); folders within it are not searched")
    chosen = set(files)
    return files, [path.name for path in visible if path not in chosen]


def read_parts(folder: Path, files: list[Path], options: Options) -> Table | None:
    """Parquet files that are marked as parts of one table are joined, so that an episode may span them."""
    if not any((folder / name).exists() for name in _BOOKKEEPING) or {_suffix(file) for file in files} - {
        ".parquet",
        ".pq",
    }:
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


def _read(data: bytes, options: Options, origin: str, suffix: str) -> list[Table]:
    if data.startswith(b"PK\x03\x04"):
        archive = limits.open_zip(data, origin)
        if any(name.startswith("xl/") and name.endswith("workbook.xml") for name in archive.namelist()):
            return [sheets.read_workbook(data, archive, options, origin)]
        if any(name.endswith(".npy") for name in archive.namelist()):
            return matrices.read_npz(archive, options, origin)
        raise ValueError(f"{origin} is a zip archive but neither xlsx nor npz; unpack it, or save it as xlsx or CSV")
    if data.startswith(b"PAR1"):
        return [frames.read_parquet([data], options, origin)]
    if (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or (suffix == ".mat" and _is_version_4(data)):
        return matrices.read_mat(data, options, origin)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{origin} is an old .xls workbook or has a password; save it as plain xlsx or CSV")
    if b"\x89HDF\r\n" in (data[:6], data[512:518]):
        raise ValueError(f"{origin} is an HDF5 file, which is not read; export its columns as CSV, Parquet or npz")
    return text.read_text(data, options, origin, suffix)


def _is_version_4(data: bytes) -> bool:
    """Such a .mat file has no signature, but opens with a small number: its first matrix's type."""
    return len(data) > 20 and min(int.from_bytes(data[:4], order) for order in ("little", "big")) < 5000
