"""Tables with typed columns: DataFrames and Parquet."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym.extras import require
from okp_gym.readers import columns, limits
from okp_gym.readers.formats import grids
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table, from_columns, row_digest
from okp_gym.readers.totals import LAST_ROWS, drop_totals

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: "pd.DataFrame", options: Options, origin: str) -> Table:
    """Read a DataFrame as a table.

    Columns of text get the care that a CSV file's do. Either way an empty row and closing totals are no items.
    """
    labels = frame.index
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    assignment = columns.assign(frame.columns, options, origin)
    positions = assignment.positions
    rows = np.flatnonzero(~frame.isna().all(axis=1).to_numpy())
    empty = len(frame) - len(rows)
    if empty:
        frame = frame.iloc[rows]
    own_columns = [positions[role] for role in options.needed if role in positions]
    if all(frame.dtypes.iloc[position].kind in "iufmM" for position in own_columns):
        table = from_columns(origin, assignment, {role: _cells(frame.iloc[:, at]) for role, at in positions.items()})
        table.rows = rows + 1
        last_rows = np.hstack((_last_labels(labels, table), frame.iloc[-LAST_ROWS:].to_numpy(object)))
        drop_totals(table, last_rows.tolist())
        table.digests = lambda: {
            row + 1: row_digest(frame.columns, cells) for row, cells in zip(rows, frame.to_numpy(object), strict=True)
        }
    else:
        cells = zip(*(frame.iloc[:, i].to_numpy(object, na_value=None) for i in range(frame.shape[1])), strict=True)
        numbered = zip((rows + 1).tolist(), cells, strict=True)
        table = grids.from_rows(origin, numbered, options, header=frame.columns.tolist())
        kept = np.searchsorted(rows + 1, table.rows)
        for role, position in positions.items():
            if frame.dtypes.iloc[position].kind in "fM":  # As an object, a float32 of 0.1 would not be 0.1.
                table.cells[role] = _cells(frame.iloc[:, position])[kept]
        if len(rows) and len(table.rows) and table.rows[-1] == rows[-1] + 1:
            drop_totals(table, _last_labels(labels, table).tolist())
    table.in_utc = {role for role, position in positions.items() if _has_zone(frame.iloc[:, position])}
    if empty:
        table.notes.append(f"{empty:,} row(s) of {origin} are wholly empty, and were left out.")
    return table


def _last_labels(index: "pd.Index", table: Table) -> np.ndarray:
    """Return what the index calls the table's last rows, with a column for each of its levels."""
    return index[np.asarray(table.rows[-LAST_ROWS:], int) - 1].to_frame().to_numpy(object)


def _has_zone(column: "pd.Series") -> bool:
    return (
        column.dtype.kind == "M"
        and getattr(getattr(column.dtype, "pyarrow_dtype", column.dtype), "tz", None) is not None
    )


def _cells(column: "pd.Series") -> np.ndarray:
    if _has_zone(column):
        return column.dt.tz_convert("UTC").dt.tz_localize(None).to_numpy()
    if column.dtype.kind in "iu" and column.hasnans:  # They must not go through floats, which would merge large ids.
        return column.to_numpy(object, na_value=None)
    return column.to_numpy()


def read_parquet(parts: Sequence[bytes], options: Options, origin: str) -> Table:
    """Read one table from a Parquet file, or from the parts of a folder."""
    require("tables", "Reading Parquet files", "pyarrow")
    import pandas as pd

    frames = [_parquet_frame(part, options, origin) for part in parts]
    return read_frame(frames[0] if len(frames) == 1 else pd.concat(frames), options, origin)


def _parquet_frame(data: bytes, options: Options, origin: str) -> "pd.DataFrame":
    import pandas as pd
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    schema = file.schema_arrow
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    limits.check_items(file.metadata.num_rows, origin)
    limits.check_expanded(sum(group.total_byte_size for group in groups), len(data), origin)
    # Text stays a dictionary: spelt out, one long entry on every row could swell without limit.
    text = [one.name for one in schema if str(one.type) in ("string", "large_string", "binary", "large_binary")]
    # In nanoseconds, which is their default, INT96 times wrap around past the year 2262.
    whole = pyarrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=text, coerce_int96_timestamp_unit="us").read()

    def exact(kind: Any) -> Any:
        return pd.ArrowDtype(kind) if pyarrow.types.is_integer(kind) else None

    frame = whole.to_pandas(ignore_metadata=True, types_mapper=exact)
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        # An index of evenly spaced numbers is stored as a description, and not as a column.
        if isinstance(index, dict) and index.get("name") is not None and index["name"] not in frame.columns:
            frame[index["name"]] = range(index["start"], index["stop"], index["step"])
    return frame
