"""Bytes to text, and text to a table."""

import codecs
import re
from contextlib import suppress

from okp_gym.readers.formats import clean_tables, foreign, grids, instance_files, records, separators, workloads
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
_QUICK_FROM = 1_000_000


def decode(data: bytes, encoding: str | None, origin: str) -> str:
    """Decode bytes to text with Unix line ends.

    Digits are the same in every code page, so a wrong one changes no number.
    """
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
    """Decode UTF-8 that may hold a few bytes from a Windows code page.

    Those must not garble the rest, or one label would become two.
    """
    try:
        return data.decode()
    except UnicodeError:
        text = data.decode(errors="surrogateescape")
        if 10 * len(re.findall("[\x80-\ud7ff]", text)) < len(re.findall("[\udc80-\udcff]", text)):
            raise
        return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def read_text(data: bytes, options: Options, origin: str, suffix: str) -> list[Table]:
    """Read JSON, a workload, a knapsack text layout, or a table that is delimited or aligned."""
    large = _read_large(data, options, origin, suffix) if len(data) > _QUICK_FROM else None
    if large:
        return [large]
    text = decode(data, options.encoding, origin)
    if options.separator is None:
        if records.is_json(text, suffix):
            return [records.read_records(text, options, origin)]
        if workloads.is_workload(text, suffix):
            return [workloads.read_workload(text, options, origin)]
        aligned = separators.aligned_rows(text, origin)
        if aligned is not None:
            return [grids.from_rows(origin, aligned, options)]

    trial = separators.Candidates(text[:_TOP], options, origin)
    if not trial.header_at and options.separator is None:
        foreign.refuse_text(text, origin)
    needs_table = options.item_weight or options.timed or options.clock or options.has_formulas or options.separator
    # A comment that names the columns may head a layout as well as a table.
    if trial.headers_are_comments() and not needs_table and (options.value is None or options.numbered):
        try:
            return instance_files.read_layout(text, options, origin)
        except instance_files.NotThisLayout as error:
            if not (trial.header_at or options.value or suffix in TABULAR) and instance_files.opens_with_a_count(text):
                raise ValueError(str(error)) from None
    separator = trial.best()
    return [grids.from_rows(origin, separators.rows(text, separator, origin), options, separator)]


def _read_large(data: bytes, options: Options, origin: str, suffix: str) -> Table | None:
    """Read a table quickly, if it is clean, under a header and in an encoding that extends ASCII. Else None."""
    start = data[: data.rfind(b"\n", 0, _TOP // 16) + 1]
    if options.encoding or options.decimal == "," or not start or b"\0" in start or suffix == ".swf":
        return None
    text = decode(start, None, origin)
    if records.is_json(text, suffix) or start.count(b"\n") != text.count("\n"):
        return None
    trial = separators.Candidates(text, options, origin)
    separator = trial.best()
    if separator == " " or not separator.isascii() or separator not in trial.header_at:
        return None
    (line, header), *body = trial.tops[separator][trial.header_at[separator] :]
    if not body:
        return None
    sample = grids.from_rows(origin, body, options, separator, header)
    if not len(sample.rows):
        return None
    assignment = grids.assign(header, body, options, origin)
    return clean_tables.read(data, clean_tables.TableHead(separator, line, header, assignment), sample)
