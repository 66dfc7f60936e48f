"""What each type of conditional says that it draws from, as a log density.

Each is by the measure of the NumPyro model's site, and leaves out factors of counts alone.
"""

from functools import singledispatch

import numpy as np
from scipy.special import gammaln, xlogy

from pgre.sampling.conditionals import BetaExposure, DirichletColumns, Gam, LogGam, Partly, Tables
from pgre.terms.communities.transitions import MassesInTurn
from pgre.terms.communities.weights import BackwardTables, ForwardWeights


@singledispatch
def log_density(conditional, state):
    """Give the name of the variable, and the log density of each of its entries."""
    raise NotImplementedError(f"{type(conditional).__name__} needs a log density here.")


def _gamma(value, shape, rate):
    with np.errstate(invalid="ignore"):  # Padding may have a shape of 0, and is cut off later.
        return xlogy(shape, rate) - gammaln(shape) + xlogy(shape - 1, value) - rate * value


def _seating(customers, concentration):
    safe = np.where(customers > 0, concentration, 1)
    return gammaln(safe) - gammaln(safe + customers)


def _shapes(chain, weight):
    later = weight[:-1] if chain.transition is None else chain.transition @ weight[:-1]
    return np.concatenate([np.broadcast_to(chain.first, weight[:1].shape), later])


@log_density.register
def _(it: Gam, state):
    return it.name, _gamma(state[it.name], it.shape, it.rate)


@log_density.register
def _(it: LogGam, state):
    return it.name, _gamma(np.exp(state[it.name]), it.shape, it.rate)


@log_density.register
def _(it: Partly, state):
    name, whole = log_density(it.whole, state)
    return name, np.where(it.marked, whole, np.where(it.values == state[name], 0, np.nan))


@log_density.register
def _(it: DirichletColumns, state):
    weight = np.exp(it.log_concentration)
    normaliser = gammaln(weight.sum(axis=0)) / len(weight) - gammaln(weight)
    return it.name, normaliser + xlogy(weight - 1, state[it.name])


@log_density.register
def _(it: Tables, state):
    seated = xlogy(state[it.name], it.concentration)
    return it.name, seated + _seating(it.customers, it.concentration)


@log_density.register
def _(it: BetaExposure, state):
    concentration = np.exp(it.log_concentration)
    return it.name, -_seating(it.customers, concentration) - concentration * np.exp(state[it.name])


@log_density.register
def _(it: BackwardTables, state):
    chain, customers = it.chain, state["customers"]
    parts = [
        _seating(customers, _shapes(chain, it.weight)),
        (customers - it.counts) * np.log(np.where(it.weight > 0, it.weight, 1)),
        xlogy(state["first_tables"], chain.first[:, 0]),
        0 if chain.transition is None else xlogy(state["flows"], chain.transition),
    ]
    return "tables", sum(map(np.sum, parts))


@log_density.register
def _(it: ForwardWeights, state):
    weight = state["community_weight"]
    shape = it.real_steps[:, None, None] * _shapes(it.chain, weight) + it.customers
    return "community_weight", _gamma(weight, shape, it.rate[:, None])


@log_density.register
def _(it: MassesInTurn, state):
    """No one density: add up each turn's change, from the masses that it starts with."""
    old, new = it.log_mass, state["log_relation_mass"]
    turns = np.arange(len(old))
    rate = np.exp([it.log_rate(turn, np.where(turns < turn, new, old)) for turn in turns])
    change = _gamma(np.exp(new), it.shape, rate) - _gamma(np.exp(old), it.shape, rate)
    return "log_relation_mass", change
