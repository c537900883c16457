"""How large an input may be. Each limit is checked before the memory is spent."""

import gzip
import io
import zipfile
from pathlib import Path
from typing import IO

MOST_ITEMS = 50_000_000
MOST_BYTES = 2 * 2**30
# Real tables compress by a factor of 3 to 30. Below the allowance, any factor will do.
MOST_SWELLING = 100
ALLOWANCE = 128 * 2**20
MOST_RECORD_CHARACTERS = 4 * 2**20


def check_items(count: float, origin: str) -> None:
    if count > MOST_ITEMS:
        raise ValueError(f"{origin} declares or holds {count:,.0f} items, past the limit of {MOST_ITEMS:,}")


def most_expanded(stored: int) -> int:
    return min(max(ALLOWANCE, MOST_SWELLING * stored), MOST_BYTES)


def check_expanded(expanded: int, stored: int, origin: str) -> None:
    if expanded > most_expanded(stored):
        raise ValueError(
            f"{origin} swells from {stored:,} bytes past the limit of {most_expanded(stored):,}. "
            "If it is real data, save it uncompressed or in several files."
        )


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    too_large = ValueError(f"{path} is larger than the limit of {MOST_BYTES:,} bytes; split it into several files")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    with path.open("rb") as file:
        # A pipe does not know its size.
        data = file.read() if path.is_file() else _up_to(file, MOST_BYTES)
    if len(data) > MOST_BYTES:
        raise too_large
    return gunzipped(data, len(data), str(path))


def gunzipped(data: bytes, stored: int, origin: str) -> bytes:
    """Unpack the data if it is gzipped. `stored` is the size of the file that held it."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    expanded = _up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), most_expanded(stored))
    check_expanded(len(expanded), stored, origin)
    return expanded


def _up_to(file: IO[bytes] | gzip.GzipFile, most: int) -> bytes:
    """Read to the end, or until just past `most` bytes."""
    buffer = io.BytesIO()
    while buffer.tell() <= most:
        chunk = file.read(2**24)
        if not chunk:
            break
        buffer.write(chunk)
    return buffer.getvalue()


def open_zip(data: bytes, origin: str) -> zipfile.ZipFile:
    """Open a zip archive, unless it has a password or could swell past the limit.

    Python's zipfile stops at the declared sizes, so checking those is enough.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_expanded(sum(member.file_size for member in archive.infolist()), len(data), origin)
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise ValueError(f"{origin} is a zip archive with a password; unpack it")
        # With the other methods it unpacks a whole block first, whatever size was declared.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{origin} is a zip archive that is compressed in an unusual way; unpack it")
    return archive


def read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Read one file of a zip archive in pieces.

    One call would unpack all that a member holds before it looked at the declared size.
    """
    with archive.open(name) as file:
        return _up_to(file, MOST_BYTES)
