"""The sampler on your accelerator beside your CPU: python -m benchmarks.device

For each size and number of chains it prints the wall time of one sweep of one chain, without compilation. The chains
advance together under ``vmap``, which is how an accelerator is kept busy. With no accelerator, it times the CPU alone.

It then times two whole fits that suit an accelerator, many short chains and tiles, with their compilation.
"""

import argparse
import time

import jax
import numpy as np
from jax import random

import graphmodels as gm
import inference
from benchmarks import tables
from benchmarks.timing import Row, markdown_table
from samplers import graph_gibbs

SWEEPS = 20


def milliseconds(device: jax.Device, y: np.ndarray, chains: int) -> float:
    with jax.default_device(device):
        algorithm = graph_gibbs(gm.spike_and_slab, y)

        @jax.jit
        @jax.vmap
        def advance(state: object, key: jax.Array) -> object:
            return jax.lax.fori_loop(0, SWEEPS, lambda k, own: algorithm.step(random.fold_in(key, k), own)[0], state)

        keys = random.split(random.key(0), (3, chains))
        states = jax.block_until_ready(advance(jax.vmap(lambda key: algorithm.init(None, key))(keys[0]), keys[1]))
        start = time.perf_counter()
        jax.block_until_ready(advance(states, keys[2]))
        return 1000 * (time.perf_counter() - start) / (SWEEPS * chains)


def whole_fits(platforms: list[str], precision: int, many_chains: int, many_variables: int) -> list[Row]:
    fits = {
        f"{many_chains} short chains, 100 variables": (tables.network(100), {"chains": many_chains}),
        f"tiles, {many_variables} variables": (tables.network(many_variables, 800), {"method": "tiles"}),
    }
    rows = []
    for name, (table, options) in fits.items():
        for platform in platforms:
            start = time.perf_counter()
            result = inference.fit(table.y, device=platform, precision=precision, **options)
            row = {"fit": name, "device": platform, "wall s": time.perf_counter() - start}
            rows.append(row | {key: result.diagnostics[key] for key in ("converged", "rhat_max", "mcse_max")})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 500])
    parser.add_argument("--chains", type=int, nargs="+", default=[4, 64])
    parser.add_argument("--precision", type=int, choices=(32, 64), default=32)
    parser.add_argument("--many-chains", type=int, default=256)
    parser.add_argument("--many-variables", type=int, default=1000)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", arguments.precision == 64)
    devices = {device.platform: device for device in (jax.devices("cpu")[0], jax.devices()[0])}
    rows = []
    for size in arguments.sizes:
        y = tables.network(size).y
        for chains in arguments.chains:
            times = {f"{name} ms": milliseconds(device, y, chains) for name, device in devices.items()}
            rows.append({"variables": size, "chains": chains} | times)
    print(f"JAX {jax.__version__} on {', '.join(device.device_kind for device in devices.values())}\n")
    print(markdown_table(rows), end="\n\n", flush=True)
    print(
        markdown_table(whole_fits(list(devices), arguments.precision, arguments.many_chains, arguments.many_variables))
    )


if __name__ == "__main__":
    main()
