"""The sampler's state as the NumPyro model's sites, and back."""

import jax.numpy as jnp
from jaxtyping import Array

from pgre.inference.state import State
from pgre.models.settings import Gamma, Model

_SETTABLE = ("subject_shape", "object_shape", "loading_scale", "total_mass", "step_scale")


def to_sites(model: Model, state: State) -> dict[str, Array]:
    """Give the values of the sites that this model has."""
    sites = state._asdict()
    sites["relation_mass"] = jnp.exp(sites.pop("log_relation_mass"))
    sites["persistence"] = jnp.exp(sites.pop("log_persistence"))
    sites["transition_columns"] = state.transition.T
    absent = [name for name in _SETTABLE if not isinstance(getattr(model, name), Gamma)]
    if not model.has_persistence:
        absent += ["persistence"]
    if not model.transitions:
        absent += ["transition", "transition_columns"]
    if not model.traces:
        absent += ["memory_weight", "cross_memory_mean"]
    return {name: value for name, value in sites.items() if name not in absent}


def from_sites(sites: dict[str, Array], rest: State) -> State:
    """Make a state of these sites, with what they leave out taken from ``rest``."""
    parts = {name: value for name, value in sites.items() if name in State._fields}
    for name in sites.keys() & {"relation_mass", "persistence"}:
        parts[f"log_{name}"] = jnp.log(sites[name])
    if "transition_columns" in sites:
        parts["transition"] = sites["transition_columns"].T
    return State._make(jnp.asarray(part, jnp.float32) for part in rest._replace(**parts))
