"""Reading a large delimited table at the speed of its numbers, where every row is as plain as the first."""

import io
import re
from dataclasses import replace
from pathlib import Path

from okp_gym.arrays import read_only
from okp_gym.readers import limits
from okp_gym.readers.dates import with_colons
from okp_gym.readers.numerals import is_numeral, proves_decimal_point
from okp_gym.readers.table import Table


def read(data: bytes, skipped: int, separator: str, roles: dict[str, int], sample: Table, width: int) -> Table | None:
    """The rows after the `skipped` lines, of which `sample` has the first. None leaves them to the careful reader."""
    import pandas as pd

    start, end, mark = 0, len(data) - len(data[-256:]) + len(data[-256:].rstrip()), separator.encode()
    for _ in range(skipped):
        start = data.find(b"\n", start) + 1
    # What is left of the rows without their content must repeat exactly, with no separator between quotation marks.
    content = bytes(set(range(256)) - set(mark + b'\n\r"#\0'))
    skeleton = data.translate(None, content)[len(data[:start].translate(None, content)) :].rstrip(b"\r\n")
    row = skeleton[: skeleton.find(b"\n") + 1]
    if not re.fullmatch(re.escape(mark).join([b'(?:"")?'] * width) + b"\r?\n", row) or width < 2:
        return None
    count, numeric = len(skeleton) // len(row) + 1, [role for role in roles if role != "episode"]
    if skeleton != (row * count).rstrip(b"\r\n") or not all(is_numeral(sample.cells[role][0]) for role in numeric):
        return None
    for role in ("arrival", "clock"):
        if role in roles and all(map(with_colons, sample.cells[role])):  # A leading zero matters in 0930.
            return None
    limits.check_items(count, sample.origin)
    if separator != "," and b"." in data and not any(proves_decimal_point(sample.cells[role]) for role in numeric):
        return None
    kinds = {position: "category" if role == "episode" else float for role, position in roles.items()}
    terms: dict[str, object] = {
        "sep": separator,
        "header": None,
        "skiprows": skipped,
        "skipinitialspace": True,
        "na_filter": False,
    }
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # Until then its default could be off in the last bit.
        terms["float_precision"] = "round_trip"
    # Given a path and every column, pandas may read with several threads.
    file, terms["usecols"] = Path(sample.origin), None if len(kinds) == width else list(kinds)
    try:
        unpacked = file.is_file() and file.stat().st_size == len(data)
        frame = pd.read_csv(file if unpacked else io.BytesIO(data), compression=None, dtype=kinds, **terms)
    except ValueError:
        return None
    if len(frame) != count:
        return None
    cells = {role: frame[at].array if role == "episode" else frame[at].to_numpy() for role, at in roles.items()}
    for role in numeric:  # Nothing else holds these numbers. Locked, they need not be copied into the instances.
        read_only(cells[role] if cells[role].base is None else cells[role].base)
    table = replace(sample, cells=cells, rows=range(skipped + 1, skipped + 1 + count), notes=[], headings=set())
    table.drop_total(data[data.rfind(b"\n", 0, end) + 1 : end].decode("latin-1").replace('"', "").split(separator))
    return table
