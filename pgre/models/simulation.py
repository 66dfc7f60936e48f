"""``pgre.simulate``: graphs drawn from the NumPyro model, with the parameters behind them."""

from dataclasses import dataclass

import jax
import numpy as np
from numpyro import handlers

from pgre.compiling import jit
from pgre.errors import PgreError
from pgre.graph.graph import Graph
from pgre.models.generative import numpyro_model
from pgre.models.settings import Gamma, Model, check_count, check_seed, resolve_model

DEFAULT_SIZES = {"entities": 30, "relations": 3, "steps": 10, "communities": 4}
_MOST_VALUES = 1e8
_LINKS_AN_ENTITY = 1.5


@dataclass(frozen=True, repr=False)
class Simulation:
    """A simulated graph, the model that it came from, and the true parameters by name."""

    graph: Graph
    model: Model
    parameters: dict[str, np.ndarray]

    def __repr__(self) -> str:
        return f"Simulation of {self.graph!r}\nTrue parameters: {', '.join(self.parameters)}"


def simulate(
    entities: int = DEFAULT_SIZES["entities"],
    relations: int = DEFAULT_SIZES["relations"],
    steps: int = DEFAULT_SIZES["steps"],
    *,
    model: str | Model = "memory",
    communities: int | None = None,
    seed: int = 0,
) -> Simulation:
    """Draw parameters and then a graph from the prior.

    The priors used for fitting are vague, and mostly give empty or full graphs. So a model's name
    stands here for that model under tight priors; a ``pgre.Model`` is taken as it is.
    """
    sizes = check_sizes(entities, relations, steps)
    if communities is None and not isinstance(model, Model):
        communities = DEFAULT_SIZES["communities"]
    model = simulation_model(model, entities, relations, communities)
    check_dense(model, *sizes)
    drawn = _draw_compiled(model, sizes, jax.random.key(check_seed(seed)))
    parameters = {name: np.asarray(value) for name, value in drawn.items()}
    graph = numbered_graph(parameters.pop("links"))
    return Simulation(graph, model, parameters)


def draw_prior(model: Model, sizes: tuple[int, int, int], key: jax.Array) -> dict[str, jax.Array]:
    """Draw every site of the model once, the links among them."""
    sites = handlers.trace(handlers.seed(numpyro_model, key)).get_trace(model, *sizes)
    kinds = ("sample", "deterministic")
    return {name: site["value"] for name, site in sites.items() if site["type"] in kinds}


_draw_compiled = jit(draw_prior, static_argnums=(0, 1))


def numbered_graph(links: np.ndarray) -> Graph:
    """Make a graph of 0s and 1s by step, relation, subject and object."""
    n_steps, n_relations, n_entities, _ = links.shape
    return Graph(
        _numbered("entity", n_entities),
        _numbered("relation", n_relations),
        tuple(map(str, range(n_steps))),
        np.argwhere(links),
        source="a simulation",
    )


def simulation_model(
    model: str | Model,
    entities: int,
    relations: int,
    communities: int | None,
) -> Model:
    """Give a named model priors under which graphs are neither empty nor full."""
    if isinstance(model, Model):
        return resolve_model(model, communities)
    check_sizes(entities, relations, 1)
    named = resolve_model(model, communities)
    # Weights start near 2, from where their chain rarely dies out.
    mass, density = 2.0 * named.communities, min(0.25, _LINKS_AN_ENTITY / entities)
    rate = Gamma(10, 10 * (density / mass) ** 0.5)

    def learned(setting: str, prior: Gamma, fixed: float) -> float | Gamma:
        return prior if isinstance(getattr(named, setting), Gamma) else fixed

    total_mass = 8.0 * relations
    return Model(
        model,
        communities=named.communities,
        subject_shape=learned("subject_shape", Gamma(8, 8), 1),
        object_shape=learned("object_shape", Gamma(8, 8), 1),
        subject_rate=rate,
        object_rate=rate,
        loading_scale=learned("loading_scale", Gamma(30, 30), 1),
        step_scale=learned("step_scale", Gamma(10, 10), 1),
        total_mass=learned("total_mass", Gamma(16, 16 / total_mass), total_mass),
        mass_rate=Gamma(10, 10 * mass * relations / total_mass),
        persistence=Gamma(4, 2 / (mass * relations)),
        transition_prior=named.transition_prior and (3, 3),
        memory_shape=1,
        own_memory_mean=0.08,
        cross_memory_mean=Gamma(4, 100 * relations),
    )


def check_sizes(entities: int, relations: int, steps: int) -> tuple[int, int, int]:
    return (
        check_count("entities", entities, 2),
        check_count("relations", relations),
        check_count("steps", steps),
    )


def check_dense(model: Model, entities: int, relations: int, steps: int, copies: int = 1) -> None:
    """Refuse sizes that the NumPyro model, which holds every cell, cannot take."""
    cells = relations * entities**2 * max(steps, len(model.traces))
    weights = relations * max(steps * model.communities, 2 * relations * (1 + len(model.traces)))
    values = copies * max(cells, weights, entities * model.communities)
    if values > _MOST_VALUES:
        raise PgreError(
            f"Simulation holds every possible link, and these sizes need {values:.2g} values at "
            f"once; the limit is {_MOST_VALUES:.0g}. Use fewer entities, relations or steps."
        )


def _numbered(kind: str, count: int) -> tuple[str, ...]:
    return tuple(f"{kind} {number:0{len(str(count - 1))}}" for number in range(count))
