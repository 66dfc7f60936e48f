"""Making Ctrl-C end a command at once and cleanly, whatever JAX is doing."""

import _thread
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_RETRY_SECONDS = 0.05


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    usual_hook = sys.unraisablehook

    def retry_interrupt(dropped: "sys.UnraisableHookArgs") -> None:
        # Python drops an interrupt that lands in a garbage-collection callback, and JAX has one.
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
        else:
            usual_hook(dropped)

    sys.unraisablehook = retry_interrupt
    try:
        yield
    except SystemExit as ended:
        if ended.code == INTERRUPTED:
            # XLA may still be compiling in a thread, and crashes if Python shuts down under it.
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        raise
    finally:
        sys.unraisablehook = usual_hook
