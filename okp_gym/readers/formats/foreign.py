"""Formats that are not read. Each is named, with the way to a table."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

_EXPORT = "export its columns as CSV or Parquet"
_UNPACK = "unpack it; only gzip and zip are read"


class _Format(NamedTuple):
    signature: bytes | str
    name: str
    remedy: str = _EXPORT


_BINARY = (
    _Format(rb"\xd0\xcf\x11\xe0", "an old .xls workbook or one with a password", "save it as plain xlsx or CSV"),
    _Format(rb"(.{512})?\x89HDF\r\n", "an HDF5 file", "export its columns as CSV, Parquet or npz"),
    _Format(rb"BZh[1-9]1AY&SY", "a bzip2 archive", _UNPACK),
    _Format(rb"\xfd7zXZ\x00", "an xz archive", _UNPACK),
    _Format(rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    _Format(rb"\x04\x22\x4d\x18", "an LZ4 archive", _UNPACK),
    _Format(rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    _Format(rb"Rar!\x1a", "a RAR archive", _UNPACK),
    _Format(rb".{257}ustar[\x00 ]", "a tar archive", "unpack it, and name the file or the folder"),
    _Format(rb"\x1f\x8b", "gzipped twice over", "unpack it"),
    _Format(rb"SQLite format 3\x00", "an SQLite database"),
    _Format(rb".{8}DUCK[\x00-\x7f]\x00", "a DuckDB database"),
    _Format(rb"ARROW1\x00|FEA1\x00", "an Arrow or Feather file"),
    _Format(rb"ORC[\x00-\x08\x0a\x11].*\x00", "an ORC file"),
    _Format(rb"Obj\x01", "an Avro file"),
    _Format(rb"CDF[\x01\x02\x05]", "a NetCDF file"),
    _Format(rb"\x93NUMPY", "a single numpy array (.npy)", "save named arrays with numpy.savez"),
    _Format(rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]", "an R data file"),
    _Format(rb"<stata_dta>", "a Stata file"),
    _Format(rb"\$FL[23]@", "an SPSS file"),
    _Format(rb"%PDF-", "a PDF document", "export the table from the program that made it, as CSV"),
    _Format(rb"\x89PNG|\xff\xd8\xff", "a picture", "export the table from the program that made it, as CSV"),
)
_PAIRS = r"[\w./:-]+=\S*"
_TEXT = (
    _Format(
        r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d;[A-Za-z];[^;\n]*;[^;\n]*=",
        "a PBS or Torque accounting log",
        "export its E records as a table with a header, with the columns start, end and Resource_List.ncpus",
    ),
    _Format(r'"JOB_[A-Z_]+" "\d', "an LSF accounting log", "export a table, as bjobs -o with a delimiter writes it"),
    _Format(r'(//.*|/\*.*|```\w*)\n\s*(\[\s*)?\{\s*"', "JSON under a comment or a code fence", "remove those lines"),
    _Format(r"JobId=\d", "SLURM's scontrol or job completion output", "export a table with sacct --parsable2"),
    _Format(r"(?i:<!doctype html|<html|<table)", "an HTML page", "if it shows a table, save that as CSV"),
    _Format(r"<\?xml|<\w+( [^<>\n]*)?>\s*<\w", "an XML document"),
    _Format(r"version https://git-lfs", "a Git LFS pointer", "fetch the file itself with git lfs pull"),
    _Format(r"(?i:@relation )", "an ARFF file"),
    _Format(r"(---\n)?(\w+:\n *)?- \w+: ", "a YAML document", "export it as JSON or CSV"),
    _Format(
        rf"([^\s,;|=]+ ){{0,4}}{_PAIRS}( {_PAIRS}){{2}}", "a log of key=value pairs", "export a table with a header"
    ),
)
_IN_ZIP = (
    _Format(r"content\.xml", "an OpenDocument file", "save it as xlsx or CSV"),
    _Format(r"xl/workbook\.bin", "a binary workbook (.xlsb)", "save it as xlsx or CSV"),
    _Format(r"word/document\.xml", "a Word document", "save its table as xlsx or CSV"),
    _Format(r"Index/Document\.iwa", "a Numbers document", "export it as xlsx or CSV"),
)


def refuse_binary(data: bytes, origin: str) -> None:
    _refuse(_BINARY, lambda signature: re.match(signature, data[:1024], re.DOTALL), origin)


def refuse_text(text: str, origin: str) -> None:
    """Refuse text in a known format that is not read. This is for text in which no header was found."""
    start = re.sub(r"(?m)^[#%].*\n", "", text[:4096]).lstrip()
    _refuse(_TEXT, lambda signature: re.match(signature, start), origin)


def refuse_archive(members: Sequence[str], origin: str) -> None:
    _refuse(_IN_ZIP, lambda signature: any(re.fullmatch(signature, member) for member in members), origin)


def _refuse(formats: Sequence[_Format], matches: Callable[[Any], object], origin: str) -> None:
    for one in formats:
        if matches(one.signature):
            raise ValueError(f"{origin} is {one.name}, which is not read; {one.remedy}")
