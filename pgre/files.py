"""Writing files so that nothing is lost: checked first, and replaced whole or not at all."""

import io
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pgre.errors import PgreError

if TYPE_CHECKING:
    import xarray as xr

PathLike: TypeAlias = str | os.PathLike[str]

# HDF5 reads back only its bookkeeping, which it writes in pieces smaller than this.
_LARGEST_WRITE_KEPT = 2**22


def check_writable(path: PathLike, overwrite: bool, alternative: str = "") -> Path:
    """Refuse a path that cannot be written, or that is taken, before any work is done."""
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise PgreError(f"{target} is a folder. Give the name of a file.")
        if target.exists() and not target.is_file():
            raise PgreError(f"{target} is not an ordinary file, so it cannot be replaced.")
        if target.exists() and not overwrite:
            raise PgreError(
                f"{target} already exists. Choose another name, or replace it with --overwrite "
                f"(overwrite=True in Python){alternative}."
            )
        with tempfile.TemporaryFile(dir=target.resolve().parent):
            return target
    except OSError as error:
        raise _unwritable(target, error) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of ``path`` once it is whole and on disk."""
    target = path.resolve()
    # A fixed name, so that what a killed run left behind is cleared by the next.
    partial = target.with_name(f".{target.name}.partial")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


def write_netcdf(tree: "xr.DataTree", path: Path) -> None:
    """Replace ``path`` with the tree, without HDF5 ever meeting a failed write: that crashes it."""

    def write(partial: Path) -> None:
        with _ForgivingFile(partial, "w+") as file:
            try:
                tree.to_netcdf(file, engine="h5netcdf")
            finally:
                if file.error:
                    raise file.error

    # Ctrl-C would fail a write too, but it reaches only the main thread.
    with replacing(path) as partial, ThreadPoolExecutor(1) as thread:
        thread.submit(write, partial).result()


class _ForgivingFile(io.FileIO):
    """A file that keeps its first error to itself, and from then on writes to memory."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, buffer: Any) -> int:
        start, data = self.tell(), memoryview(buffer).cast("B")
        done = 0
        while not self.error and done < len(data):
            try:
                done += super().write(data[done:])
            except OSError as error:
                self.error = error
        if self.error and len(data) <= _LARGEST_WRITE_KEPT:
            self._unwritten.append((start, bytes(data)))
        self.seek(start + len(data))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, room = self.tell(), memoryview(buffer).cast("B")
        found = super().readinto(room) or 0
        if not self.error:
            return found
        room[found:] = bytes(len(room) - found)
        for offset, data in self._unwritten:
            begin, end = max(start, offset), min(start + len(room), offset + len(data))
            if begin < end:
                room[begin - start : end - start] = data[begin - offset : end - offset]
        self.seek(start + len(room))
        return len(room)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return self.tell() if size is None else size


def _unwritable(path: Path, error: OSError) -> PgreError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    if not path.parent.exists():
        cause = f"there is no folder {path.parent}"
    return PgreError(f"Cannot write {path}: {cause}.")
