"""How a model's arrays follow from its latent sites, read from the operations that JAX traces.

Values cannot show that an array is a site itself: ``clip(g, 0.1, 2)`` equals ``g`` at most of them. So the operations
are looked at first. They must be of a kind for which two evaluations settle the question at every value.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from graphmodels.distributions.base import is_concrete

# Affine in all their operands together.
_SUMS = frozenset({"add", "sub", "concatenate", "stack", "pad"})
# Affine in one operand, if the others are constant.
_PRODUCTS = frozenset({"mul", "dot_general"})
# Affine in the first operand, if the others are constant.
_MOVES = frozenset(
    {"broadcast_in_dim", "copy", "dynamic_slice", "gather", "neg", "reduce_sum", "reshape", "rev", "slice", "split"}
    | {"squeeze", "stop_gradient", "tile", "transpose", "unstack"}
)
# Each entry of the result depends on the same entry of the operands.
_ENTRYWISE = frozenset(
    {"abs", "add", "and", "convert_element_type", "copy", "eq", "ge", "gt", "le", "lt", "max", "min", "mul", "ne"}
    | {"not", "or", "select_n", "sub"}
)


@dataclass(frozen=True, eq=False)
class Node:
    """An array of a traced model: a latent site, a constant, or result ``place`` of ``operation`` on ``operands``."""

    sites: frozenset[str] = frozenset()
    constant: Any = None
    operation: JaxprEqn | None = None
    operands: tuple["Node", ...] = ()
    place: int = 0
    inner: "Node | None" = None  # the same array inside the jitted function that ``operation`` calls

    def argument_of(self, function: Callable) -> "Node | None":
        """The array x, if this one is ``function(x)`` for that jitted function of JAX, up to leading axes of one."""
        if self.operation is None or len(self.operands) != 1:
            return None
        given, result = _types(self.operation)
        if self.operation.primitive.name in ("reshape", "broadcast_in_dim"):
            only_padded = result.size == given.size and result.shape[result.ndim - given.ndim :] == given.shape
            return self.operands[0].argument_of(function) if only_padded else None
        if self.inner is None or given.ndim < 2 or given.shape[-1] != given.shape[-2]:
            return None
        reference = jax.make_jaxpr(function)(jax.ShapeDtypeStruct(given.shape, given.dtype)).eqns[0]
        same = str(self.operation.params["jaxpr"]) == str(reference.params["jaxpr"])
        return self.operands[0] if same else None

    def is_affine(self) -> bool:
        """Whether this is a linear function of the sites, plus a constant."""
        return all(_keeps_affine(node) for node in self._steps())

    def is_entrywise(self) -> bool:
        """Whether each entry depends on the same entry of the sites alone."""
        return all(node.operation and node.operation.primitive.name in _ENTRYWISE for node in self._steps())

    def at(self, value: np.ndarray) -> np.ndarray | None:
        """The array when its one site has ``value``. None if that depends on a traced argument."""

        @cache
        def evaluate(node: Node) -> Any:
            if node.inner is not None:
                return evaluate(node.inner)
            if node.operation is None:
                return value if node.sites else node.constant
            primitive = node.operation.primitive
            results = primitive.bind(*map(evaluate, node.operands), **node.operation.params)
            return results[node.place] if primitive.multiple_results else results

        result = evaluate(self)
        return np.asarray(result) if is_concrete(result) else None

    def _steps(self) -> Iterator["Node"]:
        """The operations on the way from the sites to this array."""
        waiting = [self]
        seen = set[Node]()
        while waiting:
            node = waiting.pop()
            if node in seen or node.operation is None or not node.sites:
                continue
            seen.add(node)
            if node.inner is None:
                yield node
            waiting.extend(node.operands if node.inner is None else [node.inner])


def _types(operation: JaxprEqn) -> tuple[Any, Any]:
    """The shape and type of an operation's first operand, and of its first result."""
    return operation.invars[0].aval, operation.outvars[0].aval


def _keeps_affine(node: Node) -> bool:
    assert node.operation is not None
    name = node.operation.primitive.name
    varying = [bool(operand.sites) for operand in node.operands]
    given, result = (array.dtype for array in _types(node.operation))
    floating = jnp.issubdtype(result, jnp.floating)
    if name == "convert_element_type":
        return floating or (jnp.issubdtype(given, jnp.integer) and jnp.issubdtype(result, jnp.integer))
    if name == "select_n":
        return not varying[0]
    if name in _PRODUCTS:
        return sum(varying) == 1
    if name in _MOVES or (name == "div" and floating):
        return not any(varying[1:])
    return name in _SUMS


def trace_nodes(function: Callable[[dict[str, Any]], Any], values: dict[str, Any]) -> Any:
    """The pytree that ``function(values)`` returns, with a :class:`Node` in the place of each array."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(values)
    sites = [Node(frozenset({name})) for name in sorted(values)]
    return jax.tree.unflatten(jax.tree.structure(shapes), _walk(program, sites))


def _walk(program: Any, inputs: Sequence[Node]) -> list[Node]:
    """The nodes of a closed jaxpr's results."""
    jaxpr = program.jaxpr
    nodes = dict(zip(jaxpr.invars, inputs))
    nodes |= {variable: Node(constant=value) for variable, value in zip(jaxpr.constvars, program.consts)}

    def read(variable: Any) -> Node:
        return Node(constant=variable.val) if isinstance(variable, Literal) else nodes[variable]

    for operation in jaxpr.eqns:
        operands = tuple(map(read, operation.invars))
        sites = frozenset[str]().union(*(operand.sites for operand in operands))
        inside = _walk(operation.params["jaxpr"], operands) if operation.primitive.name == "jit" else None
        for place, variable in enumerate(operation.outvars):
            inner = None if inside is None else inside[place]
            nodes[variable] = Node(sites if inner is None else inner.sites, None, operation, operands, place, inner)
    return [read(variable) for variable in jaxpr.outvars]
