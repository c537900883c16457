"""Writing files so that a failure, a signal or a second writer never leaves some of them old and some new."""

import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

StrPath = str | os.PathLike[str]

# The lock's file stays. If it were removed, one writer could hold the old file while another locked a new one.
LOCK = ".okp.lock"
# Whatever is unfinished in a folder lies in here.
DRAFT = ".okp-draft"


class InUseError(ValueError):
    """Another process or thread is writing there."""


class _Swap:
    """Files of one locked folder that are replaced or removed together.

    The new files are written under `new`. While they change places, the old ones are under `old`, and `added` has an
    empty file for each that had no old one. So for as long as `begun` exists, the disk alone tells how to undo it.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._work = self._folder / DRAFT / "swap"
        self.begun = self._work / "begun"
        self._changes: dict[Path, Path | None] = {}

    def replace(self, path: Path) -> Path:
        """Return where to write the file that is to take a path's place."""
        new = self._changes[path.absolute()] = self._place("new", path.absolute())
        return new

    def remove(self, path: Path) -> None:
        self._changes.setdefault(path.absolute(), None)

    def carry_out(self) -> None:
        self._work.mkdir(parents=True, exist_ok=True)
        self.begun.touch()
        for path, new in self._changes.items():
            if path.is_file():
                path.replace(self._place("old", path))
            elif new is not None and not path.exists():
                self._place("added", path).touch()
            if new is not None:
                path.parent.mkdir(parents=True, exist_ok=True)
                new.replace(path)
        self.begun.unlink()

    def clear(self) -> None:
        """Undo the swap if it is half done, and remove what it left. This can itself be stopped, and begun again."""
        if self.begun.exists():
            for name in self._names_in("added"):
                (self._folder / name).unlink(missing_ok=True)
                for parent in name.parents[:-1]:
                    with suppress(OSError):  # It is not empty.
                        (self._folder / parent).rmdir()
            for name in self._names_in("old"):
                (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
                (self._work / "old" / name).replace(self._folder / name)
            self.begun.unlink()
        if self._work.exists():
            shutil.rmtree(self._work)

    def _place(self, part: str, path: Path) -> Path:
        place = self._work / part / path.relative_to(self._folder)
        place.parent.mkdir(parents=True, exist_ok=True)
        return place

    def _names_in(self, part: str) -> list[Path]:
        return [file.relative_to(self._work / part) for file in (self._work / part).rglob("*") if not file.is_dir()]


_swap: ContextVar[_Swap | None] = ContextVar("swap", default=None)


@contextmanager
def _holding(lock_file: Path, guarded: str) -> Iterator[bool]:
    """Hold a lock, and yield whether this thread has newly taken it. It ends with the process, however that ends."""
    from filelock import FileLock, Timeout

    folder = lock_file.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise ValueError(f"cannot write into the folder {folder}: {reason}") from None
    lock = FileLock(lock_file.resolve(), timeout=0, is_singleton=True)
    try:
        held = lock.acquire()
    except Timeout:
        raise InUseError(
            f"{guarded} is in use by another okp command or script: wait until that has ended, or choose another --out"
        ) from None
    with held:
        yield lock.lock_counter == 1


@contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """Be a folder's only writer. What a killed one left half done is undone first."""
    with _holding(folder / LOCK, f"the folder {folder}") as is_new:
        if is_new:
            _clear_draft(folder)
        try:
            yield folder
        finally:
            if is_new:
                _clear_draft(folder)


def _clear_draft(folder: Path) -> None:
    _Swap(folder).clear()
    shutil.rmtree(folder / DRAFT, ignore_errors=True)


@contextmanager
def locked_file(path: Path) -> Iterator[Path]:
    """Be the only writer of one file, whose folder others may use."""
    with _holding(path.with_name(f".{path.name}{LOCK}"), str(path)) as is_new:
        if is_new:
            for left in path.parent.glob(f"{DRAFT}-{'?' * 8}.{glob.escape(path.name)}"):
                left.unlink()
        yield path


def recover(folder: Path) -> None:
    """Before a folder is read: bring its old files back, if a writer was killed while it replaced them."""
    if _Swap(folder).begun.exists():
        with suppress(InUseError), locked(folder):
            pass


@contextmanager
def together(folder: StrPath) -> Iterator[_Swap]:
    """What is written or removed in the folder in this block takes effect at its end, all of it or none."""
    if outer := _swap.get():
        yield outer
        return
    with locked(Path(folder)):
        swap = _Swap(Path(folder))
        token = _swap.set(swap)
        try:
            yield swap
            swap.carry_out()
        finally:
            _swap.reset(token)
            swap.clear()


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` when this block ends, or one of `together` around it."""
    path = Path(path)
    if swap := _swap.get():
        temporary = swap.replace(path)
        yield temporary
        _write_through(temporary)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{DRAFT}-{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield temporary
        _write_through(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _write_through(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def remove(path: Path) -> None:
    """Remove a file, unless it is written in the same block of `together`."""
    with together(path.parent) as swap:
        swap.remove(path)
