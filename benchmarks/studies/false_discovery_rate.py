"""On tables drawn from the prior, is the realised false discovery rate the one asked for?

Usage: python -m benchmarks.studies.false_discovery_rate [--repeats 300]
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import graphmodels as gm
from benchmarks.studies.repeats import repeat, study_parser
from benchmarks.timing import markdown_table
from graphmodels.distributions import GaussianRows
from inference import graphs
from samplers import graph_gibbs

NODES, ROWS = 15, 80
# The prior must not depend on the data here, and should give graphs with enough edges to count.
PRIOR = {"standardize": False, "edge_probability": dist.Beta(20.0, 40.0), "slab_precision": dist.Gamma(10.0, 1.0)}


def draws(key: jax.Array, count: int, thinning: int, **data: object) -> jax.Array:
    """Draws of Ω, each ``thinning`` sweeps after the last."""
    algorithm = graph_gibbs(gm.spike_and_slab, node_blocks=0, **PRIOR, **data)

    def advance(state: object, keys: jax.Array) -> tuple:
        state = jax.lax.scan(lambda state, key: (algorithm.step(key, state)[0], None), state, keys)[0]
        return state, state.position["omega"]

    return jax.lax.scan(advance, algorithm.init(), jax.random.split(key, (count, thinning)))[1]


@jax.jit
def posterior(key: jax.Array, omega: jax.Array) -> jax.Array:
    rows_key, key = jax.random.split(key)
    return draws(key, 600, 2, y=GaussianRows(jnp.zeros(NODES), omega, ROWS).sample(rows_key))[100:]


def one_table(numbered: tuple[int, np.ndarray]) -> np.ndarray:
    return np.asarray(posterior(jax.random.key(numbered[0]), numbered[1]))


def main() -> None:
    parser = study_parser(__doc__, repeats=300)
    arguments = parser.parse_args()
    truths = draws(jax.random.key(0), arguments.repeats + 5, 100, shape=(0, NODES))[5:]
    posteriors = repeat(one_table, enumerate(np.asarray(truths), 1), arguments.scheduler)
    table = []
    for rate in (0.05, 0.1, 0.2):
        table.append({"asked": rate})
        for name, signed in (("FDR", False), ("FDR*", True)):
            found = [graphs.posterior_graph(omega, 0.0, fdr=rate, signed=signed) for omega in posteriors]
            shares = [graphs.false_discovery_proportion(f, graphs.true_graph(t), signed) for f, t in zip(found, truths)]
            table[-1][f"realised {name}"] = f"{np.mean(shares):.3f} ± {np.std(shares) / len(shares) ** 0.5:.3f}"
        table[-1]["edges selected"] = float(np.mean(np.count_nonzero(found, axis=(1, 2))) / 2)
    print(markdown_table(table))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
