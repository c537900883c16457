"""Tables with typed columns: DataFrames and Parquet."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym.extras import require
from okp_gym.readers import columns, grids, limits
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table, from_columns

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: "pd.DataFrame", options: Options, origin: str) -> Table:
    """Columns of text get the care that a CSV file's do. Either way an empty row and a closing total are no items."""
    last_label = frame.index[-1:].to_frame().to_numpy().ravel().tolist()
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    assignment = columns.assign(frame.columns, options, origin)
    positions = assignment.positions
    rows = np.flatnonzero(~frame.isna().all(axis=1).to_numpy())
    empty = len(frame) - len(rows)
    if empty:
        frame = frame.iloc[rows]
    if all(frame.dtypes.iloc[positions[role]].kind in "iufmM" for role in options.needed):
        table = from_columns(origin, assignment, {role: _cells(frame.iloc[:, at]) for role, at in positions.items()})
        table.rows = rows + 1
        table.drop_total([*frame.iloc[-1:].to_numpy(object).ravel(), *last_label])
    else:
        cells = zip(*(frame.iloc[:, i].to_numpy(object, na_value=None) for i in range(frame.shape[1])), strict=True)
        table = grids.from_rows(
            origin, zip((rows + 1).tolist(), cells, strict=True), options, header=frame.columns.tolist()
        )
        if len(rows) and len(table.rows) and table.rows[-1] == rows[-1] + 1:
            table.drop_total(last_label)
    if empty:
        table.notes.append(f"{empty:,} row(s) of {origin} are wholly empty, and were left out.")
    return table


def _cells(column: "pd.Series") -> np.ndarray:
    """Whole numbers with a gap must not go through floats, which would merge large ids."""
    return column.to_numpy(object, na_value=None) if column.dtype.kind in "iu" and column.hasnans else column.to_numpy()


def read_parquet(parts: Sequence[bytes], options: Options, origin: str) -> Table:
    """One table, from one file or from the parts of a folder."""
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
    whole = pyarrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=text).read()

    def exact(kind: Any) -> Any:
        return pd.ArrowDtype(kind) if pyarrow.types.is_integer(kind) else None

    frame = whole.to_pandas(ignore_metadata=True, types_mapper=exact)
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        # An index of evenly spaced numbers is stored as a description, and not as a column.
        if isinstance(index, dict) and index.get("name") is not None and index["name"] not in frame.columns:
            frame[index["name"]] = range(index["start"], index["stop"], index["step"])
    return frame
