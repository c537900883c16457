"""Bytes to text, and text to a table."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from okp_gym.readers import clean_tables, columns, grids, layouts, workloads
from okp_gym.readers.numerals import is_numeral
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
TABULAR = (".csv", ".tsv", ".tab")
_TOP = 1_000_000
_SEPARATORS = ("\t", ";", ",", "|", " ")


def decode(data: bytes, encoding: str | None, origin: str) -> str:
    """Text with Unix line ends. Digits are the same in every code page, so a wrong one changes no number."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:4096]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for attempt in (encoding,) if encoding else ("utf-8", "cp1252", "latin-1"):
        with suppress(UnicodeError):
            text = data.decode(attempt) if encoding or attempt != "utf-8" else _mostly_utf8(data)
            text = text.rstrip("\x00\x1a").replace("\ufeff", "")
            if len(re.findall(r"[\x00-\x08]", text[:4096])) <= 1 + len(text[:4096]) // 100:  # A stray one is no harm.
                return text.replace("\r\n", "\n").replace("\r", "\n")
    if encoding:
        raise ValueError(f"{origin} is not {encoding} text. If it is text, name its encoding with {flag('encoding')}.")
    raise ValueError(f"{origin} is neither text nor xlsx, Parquet, npz or .mat. Pickles are never read.")


def _mostly_utf8(data: bytes) -> str:
    """A few bytes from a Windows code page must not garble the rest, or one label would become two."""
    try:
        return data.decode()
    except UnicodeError:
        text = data.decode(errors="surrogateescape")
        if 10 * len(re.findall("[\x80-\ud7ff]", text)) < len(re.findall("[\udc80-\udcff]", text)):
            raise
        return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def read_text(data: bytes, options: Options, origin: str, suffix: str) -> list[Table]:
    """A workload, a knapsack text layout or a delimited table."""
    if len(data) > _TOP and (table := _read_large(data, options, origin, suffix)):
        return [table]
    text = decode(data, options.encoding, origin)
    if workloads.is_workload(text, suffix):
        return [workloads.read_workload(text, options, origin)]
    tops, headed = _tops(text[:_TOP], options, origin)
    # A comment that names the columns may head a layout as well as a table.
    commented = all(tops[s][index][1][0].startswith("#") for s, index in headed.items())
    needs_table = options.item_weight or options.timed or options.clock
    if commented and not needs_table and (options.value is None or options.numbered):
        try:
            return layouts.read_layout(text, options, origin)
        except layouts.NotThisLayout as error:
            if not (headed or options.value or suffix in TABULAR) and layouts.opens_with_a_count(text):
                raise ValueError(str(error)) from None
    separator = _separator(tops, headed, options)
    table = grids.from_rows(origin, _rows(text, separator, origin), options, separator)
    table.usual_decimal = "." if separator == "," else None
    return [table]


def _tops(text: str, options: Options, origin: str) -> tuple[dict[str, list[grids.Row]], dict[str, int]]:
    """The first rows under each separator, and where the header is under those that give one."""
    tops = {separator: _head(text, separator, origin) for separator in _SEPARATORS}
    return tops, {s: index for s, top in tops.items() if (index := grids.header_index(top, options)) is not None}


def _separator(tops: dict[str, list[grids.Row]], headed: dict[str, int], options: Options) -> str:
    def fit(separator: str) -> tuple[int, bool]:
        """How many rows it cuts into numbers, as wide as the header if there is one."""
        top = tops[separator]
        width = len(top[headed[separator]][1]) if headed else 0
        return sum(grids.is_data(cells, options) and len(cells) >= width for _, cells in top), separator != " "

    def cuts_a_field(separator: str) -> bool:
        """Whether it leaves several numbers in a row's outer cells, as a comma inside a field of a log does."""
        cells = [cell for _, row in tops[separator] if grids.is_data(row, options) for cell in (row[0], row[-1])]
        joined = sum(sum(map(is_numeral, cell.split())) >= 2 and not is_numeral(cell) for cell in cells)
        return separator != " " and 4 * joined > len(cells) and fit(" ")[0] >= fit(separator)[0]

    if "\t" in headed and len({len(cells) for _, cells in tops["\t"][headed["\t"] :]}) == 1:
        return "\t"
    if headed:
        return max(headed, key=fit)
    if (
        options.item_weight and options.value is None and not (options.timed or options.clock)
    ):  # A lone column, whose commas belong to its numbers.
        return "\t"
    return next((s for s in tops if fit(s)[0] and not cuts_a_field(s) and len(tops[s][-1][1]) > 1), None) or next(
        (s for s in tops if fit(s)[0]), ","
    )


def _read_large(data: bytes, options: Options, origin: str, suffix: str) -> Table | None:
    """The quick way, for a table under a header, in an encoding that extends ASCII. None if it is not clean."""
    start = data[: data.rfind(b"\n", 0, _TOP // 16) + 1]
    if options.encoding or options.decimal == "," or not start or b"\0" in start or suffix == ".swf":
        return None
    text = decode(start, None, origin)
    tops, headed = _tops(text, options, origin)
    separator = _separator(tops, headed, options)
    if separator == " " or separator not in headed or start.count(b"\n") != text.count("\n"):
        return None
    (line, header), *body = tops[separator][headed[separator] :]
    if not body or not len((sample := grids.from_rows(origin, body, options, separator, header)).rows):
        return None
    assignment = columns.assign(header, options, origin)
    table = clean_tables.read(data, line, separator, assignment.positions, sample, len(header))
    if table:
        table.notes += assignment.notes
    return table


def _head(text: str, separator: str, origin: str) -> list[grids.Row]:
    return grids.top_rows(_rows(text, separator, origin, strict=False))


def _rows(text: str, separator: str, origin: str, strict: bool = True) -> Iterator[grids.Row]:
    if separator == " ":
        # A comment mark before the header, as numpy writes it, is no column.
        text = re.sub(r"(?m)^(?=[ #]) *(#?) *| +$", r"\1", text.replace("\t", " "))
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
