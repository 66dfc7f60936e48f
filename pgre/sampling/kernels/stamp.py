"""What ties a built library to its sources. setup.py runs this file too, without pgre."""

import hashlib
from pathlib import Path


def source_files(folder: Path) -> list[Path]:
    return sorted(path for suffix in ("cc", "h", "inc") for path in folder.glob(f"[!.]*.{suffix}"))


def source_stamp(folder: Path) -> str:
    """Give the text that a library holds if, and only if, it was built from these sources."""
    hashed = hashlib.sha256()
    for path in source_files(folder):
        hashed.update(path.name.encode() + b"\0" + path.read_bytes())
    return f"pgre_sources_{hashed.hexdigest()}"
