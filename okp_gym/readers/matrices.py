"""Files of named arrays: numpy's npz and MATLAB's .mat."""

import io
import math
import struct
import zipfile
import zlib
from typing import Any

import numpy as np

from okp_gym.readers import columns, limits
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table, from_columns

_COMPRESSED = 15  # The type of a MAT element that is a zlib stream.


def read_npz(archive: zipfile.ZipFile, options: Options, origin: str) -> list[Table]:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    names = [member.filename.removesuffix(".npy") for member in members]
    arrays = {}
    for position in columns.assign(names, options, origin).values():
        with archive.open(members[position]) as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                file
            )
            if dtype.hasobject:
                raise ValueError(
                    f"{origin}: {names[position]!r} is pickled, and pickles are never read; save plain numbers"
                )
            limits.check_items(math.prod(shape), origin)
            if math.prod(shape) * dtype.itemsize > members[position].file_size:
                raise ValueError(f"{origin}: {names[position]!r} declares more data than it holds")
            file.seek(0)
            arrays[names[position]] = np.lib.format.read_array(file, allow_pickle=False)
    return [from_columns(origin, [(name, _flat(array, name, origin)) for name, array in arrays.items()], options)]


def read_mat(data: bytes, options: Options, origin: str) -> list[Table]:
    """Vectors make one episode, and cells of vectors one for each cell."""
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise ValueError(f"{origin} is in MATLAB's HDF5 format, which is not read; save it with -v7")
    _check_swelling(data, origin)
    declared = scipy.io.whosmat(io.BytesIO(data))
    chosen = [declared[i] for i in columns.assign([name for name, _, _ in declared], options, origin).values()]
    for _, shape, _ in chosen:
        limits.check_items(math.prod(shape), origin)
    loaded = scipy.io.loadmat(io.BytesIO(data), variable_names=[name for name, _, _ in chosen])
    parts = {name: list(loaded[name].ravel()) if kind == "cell" else [loaded[name]] for name, _, kind in chosen}
    values, weights, *_ = parts.values()
    if len(weights) != len(values) or any(len(part) not in (1, len(values)) for part in parts.values()):
        raise ValueError(f"{origin}: {' and '.join(parts)} do not have the same number of cells")
    tables = []
    for i in range(len(values)):
        place = origin if len(values) == 1 else f"{origin}, cell {i + 1}"
        named = [(name, _flat(part[i % len(part)], name, place)) for name, part in parts.items()]
        tables.append(from_columns(place, named, options))
        if "jobweightCell" in parts:  # The authors' traces, whose capacity is 1.
            tables[-1].capacity = 1.0
    return tables


def _check_swelling(data: bytes, origin: str) -> None:
    order, position, expanded = "<" if data[126:128] == b"IM" else ">", 128, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        stream, rest = zlib.decompressobj(), data[position + 8 : position + 8 + size]
        while kind == _COMPRESSED and rest and not stream.eof:
            expanded += len(stream.decompress(rest, 2**24))
            limits.check_expanded(expanded, len(data), origin)
            rest = stream.unconsumed_tail
        position += 8 + size


def _flat(array: Any, name: str, origin: str) -> np.ndarray:
    if not isinstance(array, np.ndarray) or array.squeeze().ndim > 1:
        raise ValueError(
            f"{origin}: {name!r} must be a plain vector, not of shape {array.shape}. "
            "For several episodes, lay them end to end beside an 'episode' vector."
        )
    return array.ravel()
