"""Bytes to text, and text to a table."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from okp_gym.readers import grids, layouts
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", ",", "|", " ")


def decode(data: bytes, encoding: str | None, origin: str) -> str:
    """Text with Unix line ends. Digits are the same in every code page, so a wrong one changes no number."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:4096]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for attempt in (encoding,) if encoding else ("utf-8", "cp1252", "latin-1"):
        with suppress(UnicodeError):
            text = data.decode(attempt).rstrip("\x00\x1a").replace("\ufeff", "")
            if len(re.findall(r"[\x00-\x08]", text[:4096])) <= 1 + len(text[:4096]) // 100:  # A stray one is no harm.
                return text.replace("\r\n", "\n").replace("\r", "\n")
    if encoding:
        raise ValueError(f"{origin} is not {encoding} text. If it is text, name its encoding with {flag('encoding')}.")
    raise ValueError(f"{origin} is neither text nor xlsx, Parquet, npz or .mat. Pickles are never read.")


def read_text(data: bytes, options: Options, origin: str, tabular: bool) -> Table:
    """A delimited table or, unless the file's name says that it is `tabular`, a knapsack text layout."""
    text = decode(data, options.encoding, origin)
    tops = {separator: _head(text[:1_000_000], separator, origin) for separator in _SEPARATORS}
    headed = {s: index for s, top in tops.items() if (index := grids.header_index(top, options)) is not None}
    if not tabular and options.value is None and layouts.looks_like_layout(text):
        if not headed:
            return layouts.read_layout(text, options, origin)
        if all(tops[s][index][1][0].startswith("#") for s, index in headed.items()):
            with suppress(ValueError):  # A comment that names the columns may head either.
                return layouts.read_layout(text, options, origin)

    def fit(separator: str) -> tuple[int, bool]:
        """How many rows it cuts into numbers, as wide as the header if there is one."""
        top = tops[separator]
        width = len(top[headed[separator]][1]) if headed else 0
        return sum(grids.is_data(cells) and len(cells) >= width for _, cells in top), separator != " "

    separator = max(headed or [s for s in tops if fit(s)[0]][:1] or [","], key=fit)
    table = grids.from_rows(origin, _rows(text, separator, origin), options, separator)
    table.usual_decimal = "." if separator == "," else None
    return table


def _head(text: str, separator: str, origin: str) -> list[grids.Row]:
    return grids.head(_rows(text, separator, origin, strict=False))


def _rows(text: str, separator: str, origin: str, strict: bool = True) -> Iterator[grids.Row]:
    if separator == " ":
        # A comment mark before the header, as numpy writes it, is no column.
        text = re.sub(r"(?m)^ *(#?) *| +$", r"\1", text.replace("\t", " "))
    elif '" ' in text:
        text = re.sub(rf'(?m)" +(?=[{separator}]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"{origin}, row {line}: a quotation mark is misplaced or never closed ({error})") from None
