"""The README's NumPyro script, timed: python -m benchmarks.readme_script ROWS.npy SEED

It prints the CPU seconds of the run without compilation, those of compilation, and each pair's probability.
"""

import sys

import jax
import numpy as np
from numpyro.infer import MCMC

import graphmodels as gm
import samplers
from benchmarks.timing import measure


def sample(y: np.ndarray, seed: int) -> dict[str, jax.Array]:
    mcmc = MCMC(samplers.GraphGibbs(gm.spike_and_slab), num_warmup=500, num_samples=1000)
    mcmc.run(jax.random.key(seed), y)
    return mcmc.get_samples()


def main() -> None:
    y = np.load(sys.argv[1])
    seed = int(sys.argv[2])
    timing = measure(lambda: sample(y, seed), repeats=0)
    probability = np.mean(np.asarray(timing.result["edge"]) == 1, axis=0)
    print(timing.seconds, timing.compilation, *probability[np.triu_indices_from(probability, 1)])


if __name__ == "__main__":
    main()
