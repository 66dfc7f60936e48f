"""The progress bar, for terminals, notebooks and logs."""

import sys
import warnings
from typing import Any


def progress_bar(label: str, total: int, unit: str, *, shown: bool, done: int = 0) -> Any:
    """Open a bar with the time left, on standard error or as a notebook widget."""
    with warnings.catch_warnings():
        # Without ipywidgets the text bar serves, so tqdm's advice to install it is noise.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    logged = not sys.stderr.isatty() and "ipykernel" not in sys.modules
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=f" {unit}",
        disable=not shown,
        leave=False,
        mininterval=10 if logged else 0.2,
        miniters=0,
    )
