"""The README's NumPyro script, timed: python -m benchmarks.readme_script ROWS.npy SEED LENGTH script|sweep

LENGTH scales the run. With "sweep", the same sampler runs in a plain loop that stores no draw, and warms up for a
tenth of it. It prints the CPU seconds without compilation, those of compilation, and each pair's probability.
"""

import sys

import jax
import numpy as np
from numpyro.infer import MCMC

import graphmodels as gm
import samplers
from benchmarks.timing import measure


def script(y: np.ndarray, seed: int, length: float) -> jax.Array:
    mcmc = MCMC(
        samplers.GraphGibbs(gm.spike_and_slab), num_warmup=round(500 * length), num_samples=round(1000 * length)
    )
    mcmc.run(jax.random.key(seed), y)
    return mcmc.get_samples()["edge"]


def sweep(y: np.ndarray, seed: int, length: float) -> jax.Array:
    algorithm = samplers.graph_gibbs(gm.spike_and_slab, y)
    warmup = round(200 * length)
    draws = 9 * warmup

    def one_sweep(carry: tuple, inputs: tuple) -> tuple:
        key, is_kept = inputs
        state, _ = algorithm.step(key, carry[0])
        return (state, carry[1] + is_kept * state.position["edge"]), None

    @jax.jit
    def run(key: jax.Array) -> jax.Array:
        keys = jax.random.split(key, 1 + warmup + draws)
        state = algorithm.init(None, keys[0])
        inputs = (keys[1:], np.arange(warmup + draws) >= warmup)
        (_, edges), _ = jax.lax.scan(one_sweep, (state, 0 * state.position["edge"]), inputs)
        return edges[None] / draws

    return run(jax.random.key(seed))


def main() -> None:
    rows, seed, length, name = sys.argv[1:]
    y = np.load(rows)
    sample = {"script": script, "sweep": sweep}[name]
    timing = measure(lambda: sample(y, int(seed), float(length)), repeats=0)
    probability = np.mean(np.asarray(timing.result), axis=0)
    print(timing.seconds, timing.compilation, *probability[np.triu_indices_from(probability, 1)])


if __name__ == "__main__":
    main()
