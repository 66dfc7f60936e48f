"""Writing files so that nothing is lost: checked first, and replaced whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from pgre.errors import PgreError

PathLike: TypeAlias = str | os.PathLike[str]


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


def _unwritable(path: Path, error: OSError) -> PgreError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    if not path.parent.exists():
        cause = f"there is no folder {path.parent}"
    return PgreError(f"Cannot write {path}: {cause}.")
