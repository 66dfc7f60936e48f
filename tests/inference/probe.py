"""Every block of a production sweep at any state, through one compiled function."""

from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

from pgre.inference import sweep
from pgre.sampling.conditionals import Walk
from pgre.terms.interface import Given, Repeat
from tests.inference.oracle import MEAN_KERNEL, compiled

_LONGEST_SHIFT = 64


class Path(NamedTuple):
    """A walk's width, and what its log density gains by a shift."""

    width: Any
    gain: Any


@jax.tree_util.register_static
class _Name(str):
    """A conditional's name, in a form that a compiled function can return."""


class Probe:
    """``state`` is what the sweep hands to its blocks, with room for their auxiliary variables."""

    def __init__(self, model, data, state):
        self._model, self._data = model, jax.tree.map(_widened, data)
        self.swept, self.state = compiled(self._until_blocks)(self._data, state)
        self._everything = compiled(self._evaluate)

    def at(self, state, shift=0.0):
        """Give each block's conditional and mean draw, or its path and the move by this shift."""
        found = self._everything(self._data, state, np.resize(shift, _LONGEST_SHIFT))[0]
        return dict(zip(self.order, found, strict=True))

    def fresh(self, state):
        return self._everything(self._data, state, np.zeros(_LONGEST_SHIFT))[1]

    def _until_blocks(self, data, state):
        working = {}

        def intercept(kernel, key, given, state, order):
            self.order = _flattened(order)
            working.update(state)
            for block in self.order:
                if any(block in other.using for other in self.order):
                    drawn = jax.eval_shape(lambda b=block: _look(b, given, working, None)[1])
                    working.update({name: np.zeros(x.shape) for name, x in drawn.items()})
            return state

        with mock.patch.object(sweep, "run_blocks", intercept):
            return sweep.sweep(self._model, MEAN_KERNEL, jax.random.key(0), state, data), working

    def _evaluate(self, data, state, shift):
        given = Given(self._model, data)
        found = [_look(block, given, state, shift) for block in self.order]
        found = jax.tree.map(lambda x: _Name(x) if isinstance(x, str) else x, found)
        return found, sweep.with_derived(given, state)


def _look(block, given, state, shift):
    conditional = block.conditional(given, state)
    if not isinstance(conditional, Walk):
        return conditional, conditional.draw(MEAN_KERNEL, jax.random.key(0))
    shift = shift[: np.size(conditional.width)].reshape(np.shape(conditional.width))
    gain = conditional.log_density(shift) - conditional.log_density(0 * shift)
    return Path(conditional.width, gain), conditional.moved(shift)


def _flattened(order):
    nested = (_flattened(each.blocks) if isinstance(each, Repeat) else [each] for each in order)
    return [block for blocks in nested for block in blocks]


def _widened(array):
    return array.astype(float) if array.dtype.kind == "f" else array
