"""Tables with typed cells: Excel workbooks, Parquet files and DataFrames."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

from okp_gym.extras import require
from okp_gym.readers import columns, grids, limits
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table, from_columns


def read_workbook(data: bytes, options: Options, origin: str) -> Table:
    """The sheet that was named, or the only one that holds values and weights."""
    require("tables", "Reading xlsx files", "openpyxl")
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions that it skips, which hold no data.
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        if options.sheet is not None:
            chosen = [sheet for sheet in sheets if sheet.title.casefold() == options.sheet.casefold()]
            if not chosen:
                raise ValueError(f"{origin} has no sheet {options.sheet!r}; its sheets are {titles}")
        else:
            tops = [(sheet, grids.head(_rows(sheet))) for sheet in sheets]
            chosen = [sheet for sheet, top in tops if grids.header_index(top, options) is not None]
            if len(chosen) > 1:
                raise ValueError(f"{origin}: several sheets hold items. Choose among {titles} with {flag('sheet')}.")
            chosen = chosen or [sheet for sheet, top in tops if any(grids.is_data(cells) for _, cells in top)] or sheets
        place = f"{origin}, sheet {chosen[0].title!r}" if len(sheets) > 1 else origin
        return grids.from_rows(place, _rows(chosen[0]), options)


def _rows(sheet: Any) -> Iterator[grids.Row]:
    sheet.reset_dimensions()  # Some programs write a wrong extent, which would cut rows off.
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > 2**20:
            raise ValueError(f"sheet {sheet.title!r} declares more rows than a workbook can hold")
        yield number, cells


def read_parquet(data: bytes, options: Options, origin: str) -> Table:
    require("tables", "Reading Parquet files", "pyarrow")
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    names, groups = file.schema_arrow.names, map(file.metadata.row_group, range(file.num_row_groups))
    limits.check_items(file.metadata.num_rows, origin)
    limits.check_expanded(sum(group.total_byte_size for group in groups), len(data), origin)
    wanted = list(dict.fromkeys(names[position] for position in columns.assign(names, options, origin).values()))
    # Text stays a dictionary: spelt out, one long entry on every row could swell without limit.
    file = pyarrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=wanted)
    return read_frame(file.read(wanted).to_pandas(ignore_metadata=True), options, origin)


def read_frame(frame: Any, options: Options, origin: str) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    named = [(name, frame.iloc[:, i].to_numpy()) for i, name in enumerate(frame.columns)]
    table = from_columns(origin, named, options)
    blank = frame.isna().all(axis=1).to_numpy()
    if blank.any():
        table.cells = {role: column[~blank] for role, column in table.cells.items()}
        table.rows = ((~blank).nonzero()[0] + 1).tolist()
    return table
