"""The sequential steps of a sweep in the program lowered for CUDA: python -m benchmarks.steps

An accelerator pays for each step, however small, so the steps should grow no faster than the number of variables. A
step here is a turn of a loop. No GPU is needed, and nothing is timed.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import graphmodels as gm
from benchmarks.timing import markdown_table
from samplers import graph_gibbs


class Steps(NamedTuple):
    """The turns of all loops. A loop whose length depends on the numbers counts as one turn, and also as ``open``."""

    turns: int = 0
    open: int = 0


def count_steps(function: Callable, *arguments: Any) -> Steps:
    module: Any = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {own.attributes["sym_name"].value: own for own in module.body.operations}

    def within(operation: Any) -> Steps:
        parts = [steps_of(inner) for inner in _inner(operation)]
        return Steps(sum(part.turns for part in parts), sum(part.open for part in parts))

    def steps_of(operation: Any) -> Steps:
        kind = operation.operation.name
        if kind == "func.call":
            return within(functions[operation.attributes["callee"].value])
        body = within(operation)
        if kind != "stablehlo.while":
            return body
        length = _length(operation)
        return (
            Steps(1 + body.turns, 1 + body.open)
            if length is None
            else Steps(length * (1 + body.turns), length * body.open)
        )

    return within(functions["main"])


def _inner(operation: Any) -> Iterator[Any]:
    return (inner for region in operation.regions for block in region.blocks for inner in block.operations)


def _length(loop: Any) -> int | None:
    """The bound of a loop that adds to a counter while that is below a constant."""
    condition, body = (region.blocks[0] for region in loop.regions)
    test = list(condition.operations)[-1].operands[0].owner
    if test.name != "stablehlo.compare":
        return None
    carried = list(condition.arguments)
    counter, bound = test.operands
    if counter not in carried:
        return None
    counted = list(body.operations)[-1].operands[carried.index(counter)].owner
    limit = (loop.operands[carried.index(bound)] if bound in carried else bound).owner
    if [getattr(own, "name", "") for own in (counted, limit)] != ["stablehlo.add", "stablehlo.constant"]:
        return None
    return int(np.asarray(limit.attributes["value"]))


def sweep_steps(model: Callable, *arguments: Any, **options: Any) -> Steps:
    algorithm = graph_gibbs(model, *arguments, **options)
    return count_steps(
        lambda key, state: algorithm.step(key, state)[0], jax.random.key(0), jax.eval_shape(algorithm.init)
    )


def cases(size: int) -> dict[str, Callable[[], Steps]]:
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 4 * size, size))
    plain = {"node_blocks": 0, "column_passes": 0}

    def with_rows(**structure: Any) -> Steps:
        return sweep_steps(gm.spike_and_slab, y, rows=gm.RowStructure(**structure), **plain)

    return {
        "spike-and-slab": lambda: sweep_steps(gm.spike_and_slab, y, **plain),
        "with a whole-column pass": lambda: sweep_steps(gm.spike_and_slab, y, node_blocks=0, column_passes=1),
        "with a node block": lambda: sweep_steps(gm.spike_and_slab, y, node_blocks=1, column_passes=0),
        "horseshoe": lambda: sweep_steps(gm.horseshoe, y, **plain),
        "counts": lambda: sweep_steps(gm.spike_and_slab, rng.poisson(5, y.shape), observation=gm.Counts(), **plain),
        "groups": lambda: sweep_steps(gm.grouped_spike_and_slab, y, np.arange(len(y)) % 2),
        "chain graph": lambda: sweep_steps(gm.chain_graph, y, x),
        "clusters": lambda: sweep_steps(gm.clustered_spike_and_slab, y, 3, **plain),
        "clusters, Laplace prior": lambda: sweep_steps(gm.latent_clusters, y, 3, **plain),
        "outliers, covariates, factors": lambda: with_rows(robust=True, adjust=x[:, :2], factors=2),
        "people": lambda: with_rows(subject=np.arange(len(y)) // 8),
        "a lag": lambda: with_rows(lag=1),
    }


def main() -> None:
    rows: dict[str, dict[str, Any]] = {}
    for size in (50, 100):
        for name, count in cases(size).items():
            steps = count()
            rows.setdefault(name, {"sweep": name}).update(
                {f"turns, p = {size}": steps.turns, f"open loops, p = {size}": steps.open}
            )
    print(markdown_table(list(rows.values())))


if __name__ == "__main__":
    main()
