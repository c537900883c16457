"""Files of named arrays: numpy's npz and MATLAB's .mat."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from okp_gym.readers import columns, limits
from okp_gym.readers.options import NAMED, Options
from okp_gym.readers.table import Table, from_columns

_COMPRESSED = 15  # The type of a MAT element that is a zlib stream.
_MOST_COLUMNS = 1000


def read_npz(archive: zipfile.ZipFile, options: Options, origin: str) -> list[Table]:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    names = [member.filename.removesuffix(".npy") for member in members]

    def shape_of(member: zipfile.ZipInfo) -> tuple[tuple[int, ...], np.dtype[Any]]:
        with archive.open(member) as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                file
            )
        return shape, dtype

    declared = dict(zip(names, map(shape_of, members), strict=True))
    wanted, options = _wanted({name: shape for name, (shape, _) in declared.items()}, options, origin)
    arrays = {}
    for name in dict.fromkeys(name for name, _ in wanted.values()):
        (shape, dtype), member = declared[name], members[names.index(name)]
        if dtype.hasobject:
            raise ValueError(f"{origin}: {name!r} is pickled, and pickles are never read; save plain numbers")
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{origin}: {name!r} declares more data than it holds")
        with archive.open(member) as file:
            arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    named = [(label, _flat(arrays[name], column, name, origin)) for label, (name, column) in wanted.items()]
    return [_table(origin, named, options)]


def read_mat(data: bytes, options: Options, origin: str) -> list[Table]:
    """Vectors make one episode, and cells of vectors one for each cell, in MATLAB's order: down the columns."""
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise ValueError(f"{origin} is in MATLAB's HDF5 format, which is not read; save it with -v7")
    declared: dict[str, tuple[tuple[int, ...], str, bytes]] = {}
    unread = None
    for piece in _variables(data, origin) if data.startswith(b"MATLAB") else [data]:
        try:
            declared |= {name: (shape, kind, piece) for name, shape, kind in scipy.io.whosmat(io.BytesIO(piece))}
        except TypeError as error:  # An object, such as a string or a table, which scipy cannot even list.
            unread = error
    if unread and not declared:
        raise ValueError(f"{origin} holds only MATLAB objects, such as tables, which are not read; save plain vectors")
    shapes = {name: (math.prod(shape),) if kind == "cell" else shape for name, (shape, kind, _) in declared.items()}
    wanted, options = _wanted(shapes, options, origin)
    parts = {}
    for name in dict.fromkeys(name for name, _ in wanted.values()):
        loaded = scipy.io.loadmat(io.BytesIO(declared[name][2]), variable_names=[name])[name]
        parts[name] = list(loaded.ravel(order="F")) if declared[name][1] == "cell" else [loaded]
    count, *others = (len(parts[name]) for name, _ in wanted.values())
    if any(other not in (1, count) for other in others) or set(others[: len(options.needed) - 1]) - {count}:
        raise ValueError(f"{origin}: {' and '.join(parts)} do not have the same number of cells")
    tables = []
    for i in range(count):
        place = origin if count == 1 else f"{origin}, cell {i + 1}"
        named = [
            (label, _flat(parts[name][i % len(parts[name])], at, name, place)) for label, (name, at) in wanted.items()
        ]
        tables.append(_table(place, named, options))
        if "jobweightCell" in parts:  # The authors' traces, whose capacity is 1.
            tables[-1].capacity = 1.0
    return tables


def _wanted(
    shapes: dict[str, tuple[int, ...]], options: Options, origin: str
) -> tuple[dict[str, tuple[str, int | None]], Options]:
    """The array, and the column of it if any, behind each wanted name; and the options with those names in full.

    A matrix's columns are NAME:1, NAME:2 and so on, or just the numbers where there is only one matrix.
    """
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]

    def in_full(given: str | None) -> str | None:
        return (
            f"{matrices[0]}:{given}" if len(matrices) == 1 and str(given).isdigit() and given not in shapes else given
        )

    chosen = {role: in_full(getattr(options, role)) for role in NAMED}
    options = replace(options, context=tuple(in_full(one) or "" for one in options.context), **chosen)  # type: ignore[arg-type]
    offered: dict[str, tuple[str, int | None]] = {name: (name, None) for name in shapes}
    offered |= {f"{name}:{i + 1}": (name, i) for name in matrices for i in range(min(shapes[name][1], _MOST_COLUMNS))}
    labels = list(offered)
    wanted = {labels[at]: offered[labels[at]] for at in columns.assign(labels, options, origin).values()}
    for name, _ in wanted.values():
        limits.check_items(math.prod(shapes[name]), origin)
    return wanted, options


def _table(origin: str, named: list[tuple[str, np.ndarray]], options: Options) -> Table:
    table = from_columns(origin, named, options)
    table.drop_total(column[-1] for column in table.cells.values() if len(column))
    return table


def _variables(data: bytes, origin: str) -> Iterator[bytes]:
    """Each variable as a file of its own, once it is known not to swell past the limit."""
    order, position, expanded = "<" if data[126:128] == b"IM" else ">", 128, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        stream, rest = zlib.decompressobj(), data[position + 8 : position + 8 + size]
        while kind == _COMPRESSED and rest and not stream.eof:
            expanded += len(stream.decompress(rest, 2**24))
            limits.check_expanded(expanded, len(data), origin)
            rest = stream.unconsumed_tail
        yield data[:128] + data[position : position + 8 + size]
        position += 8 + size


def _flat(array: Any, column: int | None, name: str, origin: str) -> np.ndarray:
    if column is not None and isinstance(array, np.ndarray) and array.ndim == 2:
        return array[:, column]
    if not isinstance(array, np.ndarray) or array.squeeze().ndim > 1:
        raise ValueError(
            f"{origin}: {name!r} must be a plain vector, not of shape {array.shape}. "
            "For several episodes, lay them end to end beside an 'episode' vector."
        )
    return array.ravel()
