"""Forecast and understand temporal knowledge graphs with a Poisson-Gamma model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pgre import plot
    from pgre.checking.calibration import calibrate
    from pgre.checking.simulation import simulate
    from pgre.demo import demo_graph
    from pgre.errors import PgreError, PgreWarning
    from pgre.evaluation.evaluate import evaluate
    from pgre.fitting.entry import fit, load
    from pgre.fitting.result import Fit
    from pgre.graph.graph import Graph
    from pgre.inference.mcmc import GibbsKernel
    from pgre.models.generative import numpyro_model
    from pgre.models.settings import Model
    from pgre.reading.read import read
    from pgre.reporting.page import report

__version__ = "1.2.0"
__all__ = [
    "Fit",
    "GibbsKernel",
    "Graph",
    "Model",
    "PgreError",
    "PgreWarning",
    "calibrate",
    "demo_graph",
    "evaluate",
    "fit",
    "load",
    "numpyro_model",
    "plot",
    "read",
    "report",
    "simulate",
]

# Each name is imported on first use, so that `pgre --help` does not wait for JAX.
_HOMES = {
    "Fit": "fitting.result",
    "GibbsKernel": "inference.mcmc",
    "Graph": "graph.graph",
    "Model": "models.settings",
    "PgreError": "errors",
    "PgreWarning": "errors",
    "calibrate": "checking.calibration",
    "demo_graph": "demo",
    "evaluate": "evaluation.evaluate",
    "fit": "fitting.entry",
    "load": "fitting.entry",
    "numpyro_model": "models.generative",
    "read": "reading.read",
    "report": "reporting.page",
    "simulate": "checking.simulation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return import_module("pgre.plot")
        if name not in _HOMES:
            raise AttributeError(f"module 'pgre' has no attribute {name!r}")
        return getattr(import_module(f"pgre.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
