"""Link probabilities worked out cell by cell from the equations, as an oracle."""

import numpy as np


def memory_rates(graph, model, weight, step):
    """Give rates by draw, relation, subject and object; ``weight`` is [S, R, 2, R, D]."""
    links, rate = graph.to_dense()[:step], 0
    for number, (decay, power) in enumerate(model.traces):
        count = np.tensordot(decay ** np.arange(step)[::-1], links, 1)
        trace = (count / sum(decay**age for age in range(step + 5))) ** power
        rate += np.einsum("srq,qij->srij", weight[:, :, 0, :, number], trace)
        rate += np.einsum("srq,qji->srij", weight[:, :, 1, :, number], trace)
    return rate


def probabilities(fit, rule=None, step=None):
    """Give each draw's probability of each link, at a past step or by a rule at the next."""
    draws, graph, tau = fit._run.pooled_snapshots(), fit.graph, fit.model.weight_rate
    if step is None:
        recent = np.resize([-1, -2, -1, -3], len(draws.step_scale))
        step, scale = graph.n_steps, draws.step_scale[np.arange(len(recent)), recent]
        weight = draws.community_weight[:, -1].astype(float)
        weight = weight if rule == "carry" else draws.transition @ weight / tau
    else:
        scale, weight = draws.step_scale[:, step], draws.community_weight[:, step].astype(float)
    scale = scale[:, None, None, None]
    affinity = (
        scale * draws.subject_loading[:, :, None].astype(float) * draws.object_loading[:, None]
    )
    if rule == "predictive":
        absent = np.prod(
            (1 + affinity[:, None] / tau) ** (-tau * weight[:, :, None, None]), axis=-1
        )
    else:
        absent = np.exp(-np.einsum("srk,sijk->srij", weight, affinity))
    absent *= np.exp(-scale * memory_rates(graph, fit.model, draws.memory_weight, step))
    return (1 - absent) * ~np.eye(graph.n_entities, dtype=bool)
