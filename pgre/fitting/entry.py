"""``pgre.fit`` and ``pgre.load``."""

from pgre.files import PathLike, check_writable
from pgre.fitting.driver import finish, new_run
from pgre.fitting.result import Fit
from pgre.fitting.run import Schedule
from pgre.fitting.storage import load_run
from pgre.models.settings import Model, resolve_model
from pgre.reading.read import Data, read


def fit(
    data: Data,
    *,
    model: str | Model = "memory",
    communities: int | None = None,
    warmup: int = 1000,
    draws: int = 1000,
    thin: int = 1,
    chains: int = 2,
    seed: int = 0,
    kernel: str = "auto",
    out: PathLike | None = None,
    overwrite: bool = False,
    shard_links: bool = False,
    progress: bool = True,
) -> Fit:
    """Sample the posterior. Ctrl-C returns what was sampled so far.

    Args:
        data: A graph, or anything that ``pgre.read`` takes without options.
        model: memory, hierarchical, paper, pge, or a ``pgre.Model``.
        communities: Their number, in place of the model's own.
        warmup: Sweeps a chain that are discarded.
        draws: Draws a chain that are kept.
        thin: Sweeps from one draw to the next.
        chains: Independent chains, which run in parallel.
        seed: The same seed gives the same draws with the same kernel and kind of processor.
        kernel: native, jax, or auto for the first of them that can run.
        out: A file to save to, during the run and at its end.
        overwrite: Whether ``out`` may replace a file.
        shard_links: Share each chain's links among all devices, instead of dealing out chains.
        progress: Whether to show a progress bar.
    """
    settings = resolve_model(model, communities)
    schedule = Schedule(warmup, draws, thin, chains, seed)
    path = None if out is None else check_writable(out, overwrite, ", or go on with --resume")
    graph = read(data)
    run = new_run(graph, settings, schedule, kernel)
    run = finish(
        graph, run, progress=progress, out=path, shard_links=shard_links, keep_if_interrupted=True
    )
    return Fit(graph, run)


def load(path: PathLike) -> Fit:
    """Open a saved fit."""
    return Fit(*load_run(path))
