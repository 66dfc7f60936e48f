"""The saved fit: one NetCDF file, described in docs/saved-fits.md."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from pgre.errors import PgreError
from pgre.files import PathLike, replacing
from pgre.fitting.datasets import chain_states, run_datasets
from pgre.fitting.run import Run, Schedule
from pgre.graph.graph import Graph
from pgre.inference.state import State
from pgre.models.settings import Model

FORMAT_VERSION = 1
_VERSION_KEY = "pgre_format_version"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LINK_COLUMNS = ["step", "relation", "subject", "object"]


def save_run(path: Path, graph: Graph, run: Run) -> None:
    links = xr.Dataset(
        {"links": (("link", "column"), graph.links)},
        {"column": _LINK_COLUMNS},
        {"metadata": json.dumps(graph.metadata())},
    )
    root = {
        _VERSION_KEY: FORMAT_VERSION,
        "model": json.dumps(vars(run.model)),
        "schedule": json.dumps(asdict(run.schedule)),
        "kernel": run.kernel,
        "sweeps_done": run.sweeps_done,
        "sampling_seconds": run.seconds,
    }
    groups = run_datasets(graph, run) | {"graph": links, "sampler_state": chain_states(graph, run)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **groups})
    with replacing(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")


def load_run(path: PathLike) -> tuple[Graph, Run]:
    file = Path(path).expanduser()
    _check_signature(file)
    try:
        with h5netcdf.File(file, "r") as saved:
            _check_version(file, saved.attrs.get(_VERSION_KEY))
            return _read(saved)
    except PgreError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise PgreError(
            f"{file} is truncated or damaged, so the fit cannot be read ({error})."
        ) from error


def _check_signature(file: Path) -> None:
    try:
        with file.open("rb") as opened:
            start = opened.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise PgreError(f"Cannot open the fit {file}: {error.strerror}.") from error
    if not start:
        raise PgreError(f"{file} is empty, so it holds no fit.")
    if not _HDF5_SIGNATURE.startswith(start):
        raise PgreError(f"{file} is not a pgre fit. Make one with `pgre fit DATA --out FIT`.")


def _check_version(file: Path, version: Any) -> None:
    if version is None:
        raise PgreError(f"{file} is a NetCDF or HDF5 file, but not a pgre fit.")
    if int(version) > FORMAT_VERSION:
        raise PgreError(
            f"{file} was saved by a newer pgre, in format {version}; this one reads up to format "
            f"{FORMAT_VERSION}. Upgrade pgre to open it."
        )


def _read(saved: h5netcdf.File) -> tuple[Graph, Run]:
    metadata = json.loads(saved["graph"].attrs["metadata"])
    graph = Graph.from_metadata(metadata, saved["graph"]["links"][...])
    model = Model(**json.loads(saved.attrs["model"]))
    schedule = Schedule(**json.loads(saved.attrs["schedule"]))
    done = int(saved.attrs["sweeps_done"])
    current = _state_arrays(saved["sampler_state"])
    states = tuple(
        State._make(by_chain[chain] for by_chain in current.values())
        for chain in range(schedule.chains)
    )
    monitors: dict[str, np.ndarray] = {}
    snapshots = {}
    if schedule.draws_after(done):
        for group in ("posterior", "dynamics", "sample_stats"):
            monitors |= _arrays(saved[group])
        snapshots = _state_arrays(saved["snapshots"])
    kernel, seconds = str(saved.attrs["kernel"]), float(saved.attrs["sampling_seconds"])
    return graph, Run(model, schedule, kernel, done, states, monitors, snapshots, seconds)


def _arrays(group: h5netcdf.Group) -> dict[str, np.ndarray]:
    return {
        name: kept[...] for name, kept in group.variables.items() if name not in group.dimensions
    }


def _state_arrays(group: h5netcdf.Group) -> dict[str, np.ndarray]:
    arrays = _arrays(group)
    if "trace" not in group.dimensions:
        *leading, n_relations = arrays["log_relation_mass"].shape
        arrays["memory_weight"] = np.zeros((*leading, n_relations, 2, n_relations, 0), np.float32)
        arrays["cross_memory_mean"] = np.zeros((*leading, n_relations, 0), np.float32)
    return {name: arrays[name] for name in State._fields}
