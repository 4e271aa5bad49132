"""Telling the user of discarded sweeps, from inside a loop that belongs to NumPyro, BlackJAX or the user.

Those loops have no hook at their end, and a callback in each sweep would stall an accelerator. But JAX rebuilds a
chain's state whenever compiled code hands it back to Python, and the tally in that state looks at itself then.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions.base import is_concrete

# A loop that returns to Python after each sweep warns again only when the count has grown by this factor.
_GROWTH = 10


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Discards:
    """How many of a chain's sweeps were discarded, and how many the user had been told of at the last warning."""

    total: Array
    reported: Array

    @classmethod
    def none(cls) -> "Discards":
        return cls(jnp.int32(0), jnp.int32(0))

    def counting(self, diverging: Array) -> "Discards":
        return Discards(self.total + diverging, self.reported)

    def tree_flatten(self) -> tuple[tuple[Array, Array], None]:
        return (self.total, self.reported), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any, Any]) -> "Discards":
        total, reported = leaves
        if not (_is_result(total) and _is_result(reported)):
            return cls(total, reported)
        count = int(np.asarray(total).max(initial=0))
        if count == 0 or count < _GROWTH * int(np.asarray(reported).max()):
            return cls(total, reported)
        warnings.warn(
            f"A chain of GraphGibbs has discarded {count} of its sweeps so far, because they lost all numerical "
            "precision, so its draws may be biased. `diverging` marks them. Use float64, with "
            'jax.config.update("jax_enable_x64", True), and look for columns that are duplicates or sums of others, '
            "for priors far from the table's units, and for missing cells that the chain was not started with.",
            RuntimeWarning,
            stacklevel=2,
        )
        # Two leaves must not share a buffer, which a caller may donate.
        return cls(total, total.copy())


def _is_result(leaf: Any) -> bool:
    """JAX also rebuilds pytrees around placeholders, shapes and axis numbers."""
    return isinstance(leaf, jax.Array) and is_concrete(leaf) and leaf.dtype == jnp.int32 and leaf.is_fully_addressable
