"""Files of named arrays: numpy's npz and MATLAB's .mat."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from okp_gym.readers import columns, limits
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table, from_columns
from okp_gym.readers.totals import LAST_ROWS, drop_totals

_COMPRESSED = 15  # The type of a MAT element that is a zlib stream.
_MAT_HEADER = 128
_MOST_COLUMNS = 1000

Shape = tuple[int, ...]


class _Vector(NamedTuple):
    """An array, or one column of it."""

    array: str
    column: int | None = None


class _Wanted(NamedTuple):
    assignment: columns.Assignment
    vectors: dict[str, _Vector]
    """By role."""
    arrays: list[str]


class _NpyHeader(NamedTuple):
    shape: Shape
    dtype: np.dtype[Any]


class _MatVariable(NamedTuple):
    shape: Shape
    is_cell: bool
    file: bytes


def read_npz(archive: zipfile.ZipFile, options: Options, origin: str) -> list[Table]:
    members = {one.filename.removesuffix(".npy"): one for one in archive.infolist() if one.filename.endswith(".npy")}
    headers = {name: _npy_header(archive, member) for name, member in members.items()}
    wanted = _wanted({name: header.shape for name, header in headers.items()}, options, origin)
    arrays = {}
    for name in wanted.arrays:
        header = headers[name]
        if header.dtype.hasobject:
            raise ValueError(f"{origin}: {name!r} is pickled, and pickles are never read; save plain numbers")
        if math.prod(header.shape) * header.dtype.itemsize > members[name].file_size:
            raise ValueError(f"{origin}: {name!r} declares more data than it holds")
        with archive.open(members[name]) as file:
            arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return [_table(origin, wanted, arrays)]


def _npy_header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> _NpyHeader:
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return _NpyHeader(shape, dtype)


def read_mat(data: bytes, options: Options, origin: str) -> list[Table]:
    """Read the tables of a .mat file.

    Vectors make one episode, and cells of vectors one for each cell, in MATLAB's order: down the columns.
    """
    import scipy.io

    variables = _mat_variables(data, origin)
    shapes = {name: (math.prod(one.shape),) if one.is_cell else one.shape for name, one in variables.items()}
    wanted = _wanted(shapes, options, origin)
    parts = {}
    for name in wanted.arrays:
        loaded = scipy.io.loadmat(io.BytesIO(variables[name].file), variable_names=[name])[name]
        parts[name] = list(loaded.ravel(order="F")) if variables[name].is_cell else [loaded]

    count = max(map(len, parts.values()))
    for role, vector in wanted.vectors.items():
        shared = len(parts[vector.array]) == 1 and role not in options.needed
        if len(parts[vector.array]) != count and not shared:
            raise ValueError(f"{origin}: {' and '.join(parts)} do not have the same number of cells")

    tables = []
    for index in range(count):
        place = origin if count == 1 else f"{origin}, cell {index + 1}"
        table = _table(place, wanted, {name: cells[index % len(cells)] for name, cells in parts.items()})
        if "jobweightCell" in parts:  # The authors' traces, whose capacity is 1.
            table.capacities = (1.0,)
        tables.append(table)
    return tables


def _mat_variables(data: bytes, origin: str) -> dict[str, _MatVariable]:
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise ValueError(f"{origin} is in MATLAB's HDF5 format, which is not read; save it with -v7")
    variables = {}
    has_objects = False
    for file in _one_file_a_variable(data, origin) if data.startswith(b"MATLAB") else [data]:
        try:
            for name, shape, kind in scipy.io.whosmat(io.BytesIO(file)):
                variables[name] = _MatVariable(shape, kind == "cell", file)
        except TypeError:  # An object, such as a string or a table, which scipy cannot even list.
            has_objects = True
    if has_objects and not variables:
        raise ValueError(f"{origin} holds only MATLAB objects, such as tables, which are not read; save plain vectors")
    return variables


def _one_file_a_variable(data: bytes, origin: str) -> Iterator[bytes]:
    """Each variable as a file of its own, once it is known not to swell past the limit."""
    byte_order = "<" if data[126:128] == b"IM" else ">"
    position = _MAT_HEADER
    expanded = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{byte_order}II", data, position)
        end = position + 8 + size
        stream = zlib.decompressobj()
        rest = data[position + 8 : end]
        while kind == _COMPRESSED and rest and not stream.eof:
            expanded += len(stream.decompress(rest, 2**24))
            limits.check_expanded(expanded, len(data), origin)
            rest = stream.unconsumed_tail
        yield data[:_MAT_HEADER] + data[position:end]
        position = end


def _wanted(shapes: dict[str, Shape], options: Options, origin: str) -> _Wanted:
    """Choose the array, or the column of a matrix, for each role.

    A matrix's columns are NAME:1, NAME:2 and so on, or just the numbers where there is only one matrix.
    """
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    labels = list(shapes)
    offered = [_Vector(name) for name in shapes]
    aliases = {}
    for name in matrices:
        for column in range(min(shapes[name][1], _MOST_COLUMNS)):
            if len(matrices) == 1:
                aliases[str(column + 1)] = len(labels)
            labels.append(f"{name}:{column + 1}")
            offered.append(_Vector(name, column))

    assignment = columns.assign(labels, options, origin, aliases)
    for role in (columns.JOB_ID, columns.CURRENCY):
        assignment.positions.pop(role, None)
    vectors = {role: offered[position] for role, position in assignment.positions.items()}
    arrays = list(dict.fromkeys(vector.array for vector in vectors.values()))
    for name in arrays:
        limits.check_items(math.prod(shapes[name]), origin)
    return _Wanted(assignment._replace(notes=[]), vectors, arrays)


def _table(origin: str, wanted: _Wanted, arrays: dict[str, Any]) -> Table:
    cells = {role: _flat(arrays[name], column, name, origin) for role, (name, column) in wanted.vectors.items()}
    table = from_columns(origin, wanted.assignment, cells)
    drop_totals(table, list(zip(*(column[-LAST_ROWS:] for column in table.cells.values()), strict=True)))
    return table


def _flat(array: Any, column: int | None, name: str, origin: str) -> np.ndarray:
    if column is not None and isinstance(array, np.ndarray) and array.ndim == 2:
        return array[:, column]
    if not isinstance(array, np.ndarray) or array.squeeze().ndim > 1:
        raise ValueError(
            f"{origin}: {name!r} must be a plain vector, not of shape {array.shape}. "
            "For several episodes, lay them end to end beside an 'episode' vector."
        )
    return array.ravel()
