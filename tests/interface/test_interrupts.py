import subprocess
import sys

import pytest

# `pgre inspect` is made to do something else, in a process of its own since the exit is abrupt.
COMMAND = """
import atexit, gc, signal, sys, time, pgre, pgre.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
atexit.register(print, "shut down")

def in_plain_code(*_, **__):
    print("begun")
    signal.raise_signal(signal.SIGINT)

def in_a_collection(*_, **__):
    gc.callbacks.append(lambda *_: (gc.callbacks.pop(), in_plain_code()))
    gc.collect()
    for _ in range(1000):
        time.sleep(0.01)
    sys.exit(0)

pgre.read = globals()[sys.argv.pop()]
pgre.cli.main()
"""


@pytest.mark.parametrize("place", ["in_plain_code", "in_a_collection"])
def test_ctrl_c_is_never_dropped_and_skips_the_shutdown_that_xla_crashes_in(place):
    ended = subprocess.run(
        [sys.executable, "-c", COMMAND, "inspect", "any.csv", place], capture_output=True, text=True
    )
    assert (ended.returncode, ended.stdout, ended.stderr.strip()) == (130, "begun\n", "")
