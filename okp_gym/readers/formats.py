"""Telling what a file is, and which files of a folder hold data."""

import re
from pathlib import Path

from okp_gym.extras import MissingExtra
from okp_gym.readers import limits, matrices, sheets, text
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table

_TABULAR = (".csv", ".tsv", ".tab")
_DATA = (*_TABULAR, ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq", ".npz", ".mat", ".kp", ".in", ".dat", "")
_PROSE = ("readme", "license", "licence", "notice", "citation")


def _suffix(path: Path) -> str:
    """The ending that tells the format. What follows a dot in a name such as kp_0.5_100 is none."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix[1:2].isalpha() else ""


def files_in(folder: Path) -> tuple[list[Path], list[str]]:
    """A folder's data files in numeric order (2 before 10), and the names of the other visible entries."""

    def numeric(path: Path) -> list[int | str]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.name.lower()))]

    visible = sorted((p for p in sorted(folder.iterdir()) if not p.name.startswith((".", "~$"))), key=numeric)
    files = [p for p in visible if p.is_file() and _suffix(p) in _DATA and p.stem.lower() not in _PROSE]
    if not files:
        raise ValueError(f"{folder} holds no data files ({', '.join(_DATA[:-1])}); folders within it are not searched")
    chosen = set(files)
    return files, [path.name for path in visible if path not in chosen]


def read_file(path: Path, options: Options) -> list[Table]:
    """Read by content, so that a wrong ending does no harm."""
    try:
        return _read(limits.read_bytes(path), options, str(path), _suffix(path) in _TABULAR)
    except (MissingExtra, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file, and they are many.
        if type(error) is ValueError and str(path) in str(error):
            raise
        raise ValueError(f"{path} is damaged or cut short ({type(error).__name__}: {error})") from error


def _read(data: bytes, options: Options, origin: str, tabular: bool) -> list[Table]:
    if data.startswith(b"PK\x03\x04"):
        archive = limits.open_zip(data, origin)
        if any(name.startswith("xl/") and name.endswith("workbook.xml") for name in archive.namelist()):
            return [sheets.read_workbook(data, options, origin)]
        if any(name.endswith(".npy") for name in archive.namelist()):
            return matrices.read_npz(archive, options, origin)
        raise ValueError(f"{origin} is a zip archive but neither xlsx nor npz; unpack it, or save it as xlsx or CSV")
    if data.startswith(b"PAR1"):
        return [sheets.read_parquet(data, options, origin)]
    if data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
        return matrices.read_mat(data, options, origin)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{origin} is an old .xls workbook or has a password; save it as plain xlsx or CSV")
    return [text.read_text(data, options, origin, tabular)]
