"""The sampler's state."""

from typing import Any, NamedTuple, TypeAlias

from jaxtyping import Float32

# JAX's arrays inside a sweep, and NumPy's once a state is kept.
Array: TypeAlias = Any


class State(NamedTuple):
    """Every parameter of the model. Those that a setting fixes hold their fixed value."""

    subject_loading: Float32[Array, "N K"]
    object_loading: Float32[Array, "N K"]
    subject_rate: Float32[Array, " N"]
    object_rate: Float32[Array, " N"]
    subject_shape: Float32[Array, ""]
    object_shape: Float32[Array, ""]
    loading_scale: Float32[Array, ""]
    community_weight: Float32[Array, "T R K"]
    transition: Float32[Array, "R R"]
    # Logarithms, because vague priors put real mass below the smallest float.
    log_relation_mass: Float32[Array, " R"]
    log_persistence: Float32[Array, ""]
    mass_rate: Float32[Array, ""]
    total_mass: Float32[Array, ""]
    step_scale: Float32[Array, " T"]
    memory_weight: Float32[Array, "R 2 R D"]
    cross_memory_mean: Float32[Array, "R D"]
