"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from okp_gym.extras import require
from okp_gym.readers.cells.cell import UNSAVED
from okp_gym.readers.formats import grids
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table

# A formula's closing tag, and then no value or an empty one. A formula that gives empty text is marked t="str".
_WITHOUT_RESULT = re.compile(
    rb'<(?:\w+:)?c (?![^>]*t="str")[^>]*><(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)(?!<(?:\w+:)?v>[^<])'
)


def read_workbook(data: bytes, archive: zipfile.ZipFile, options: Options, origin: str) -> Table:
    """The sheet that was named, or the only visible one that holds values and weights."""
    require("tables", "Reading xlsx files", "openpyxl")
    import openpyxl

    parts = [name for name in archive.namelist() if name.endswith(".xml")]
    if any(b"purl.oclc.org/ooxml" in archive.read(name) for name in parts if name.endswith("workbook.xml")):
        raise ValueError(f"{origin} is a Strict Open XML workbook, which is not read; save it as plain xlsx or CSV")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions that it skips, which hold no data.
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        sheet = _chosen(sheets, options, origin)
        rows = _rows(sheet)
        if any(_WITHOUT_RESULT.search(archive.read(name)) for name in parts if "worksheets/" in name):
            formulas = _rows(openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title])
            rows = _with_unsaved_marked(rows, formulas)
        if len(sheets) > 1:
            origin = f"{origin}, sheet {sheet.title!r}"
        return grids.from_rows(origin, rows, options)


def _with_unsaved_marked(results: Iterator[grids.Row], formulas: Iterator[grids.Row]) -> Iterator[grids.Row]:
    for (number, cells), (_, written) in zip(results, formulas, strict=True):
        pairs = zip(cells, written, strict=True)
        yield number, [UNSAVED if cell is None and formula is not None else cell for cell, formula in pairs]


def _chosen(sheets: list[Any], options: Options, origin: str) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    titles = ", ".join(repr(sheet.title) if sheet in visible else f"{sheet.title!r} (hidden)" for sheet in sheets)
    if options.sheet is not None:
        for sheet in sheets:
            if sheet.title.casefold() == options.sheet.casefold():
                return sheet
        raise ValueError(f"{origin} has no sheet {options.sheet!r}; its sheets are {titles}")

    tops = [(sheet, grids.top_rows(_rows(sheet))) for sheet in visible]
    with_header = [sheet for sheet, top in tops if grids.header_index(top, options) is not None]
    if len(with_header) > 1:
        raise ValueError(f"{origin}: several sheets hold items. Choose among {titles} with {flag('sheet')}.")
    if with_header:
        return with_header[0]
    for sheet, top in tops:
        if any(grids.is_data(cells, options) for _, cells in top):
            return sheet
    if len(visible) < len(sheets):
        raise ValueError(f"{origin}: no visible sheet holds items. Choose among {titles} with {flag('sheet')}.")
    return sheets[0]


def _rows(sheet: Any) -> Iterator[grids.Row]:
    sheet.reset_dimensions()  # Some programs write a wrong extent, which would cut rows off.
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > 2**20:
            raise ValueError(f"sheet {sheet.title!r} declares more rows than a workbook can hold")
        yield number, cells
