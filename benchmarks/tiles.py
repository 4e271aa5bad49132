"""`--method tiles` through the command: its accuracy beside the whole posterior's, and its time and memory.

A whole posterior of 1,000 variables takes many minutes. If GRAPHMODELS_BENCHMARK_KEPT names a folder, those fits are
kept there with their times, and later runs use them.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import tables
from benchmarks.large_graphs import GRAPHS, scores, simulate
from benchmarks.timing import Row

KEPT_VARIABLE = "GRAPHMODELS_BENCHMARK_KEPT"
ROWS = 800
_TILES = ("--method", "tiles")


def fit(table: pd.DataFrame, *flags: str, kept_as: str = "") -> tuple[Row, pd.DataFrame, dict]:
    """The costs, edges and diagnostics of one command at an asked 5% of false edges, with nothing compiled before."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "OPENBLAS_"))}
    with tempfile.TemporaryDirectory(dir=Path.home()) as scratch:
        out = Path(os.environ.get(KEPT_VARIABLE, scratch), kept_as) if kept_as else Path(scratch, "out")
        if not (out / "costs.json").exists():
            data = Path(scratch, "data.csv")
            table.to_csv(data, index=False, float_format="%.5f")
            command = [sys.executable, "-m", "inference.cli", "fit", data, *flags, "--fdr", "0.05", "--out", out]
            start = time.perf_counter()
            process = subprocess.Popen(command, env=environment | {"XDG_CACHE_HOME": scratch}, stdout=sys.stderr)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise RuntimeError(f"The fit with {flags} failed.")
            costs = {"wall s": time.perf_counter() - start, "CPU s": usage.ru_utime + usage.ru_stime}
            (out / "costs.json").write_text(json.dumps(costs | {"GB": usage.ru_maxrss * 1024 / 1e9}))
        diagnostics = json.loads((out / "run.json").read_text())["diagnostics"]
        row = json.loads((out / "costs.json").read_text()) | {"converged": "yes" if diagnostics["converged"] else "no"}
        return row | {"tiles": diagnostics.get("tiles")}, pd.read_csv(out / "edges.csv"), diagnostics


def by_tiles(graph: str, p: int, faint: bool = False) -> Row:
    table, truth = simulate(graph, p, ROWS, faint=faint)
    row, edges, diagnostics = fit(table, *_TILES)
    estimated = {"estimated": "{edges:,} ({lower:,} to {upper:,})".format(**diagnostics["unweighed_edges"])}
    return {"method": "tiles"} | row | scores(edges, truth) | estimated


def beside_whole(graph: str) -> list[Row]:
    table, truth = simulate(graph, 1000, ROWS)
    row, edges, _ = fit(table, kept_as=f"whole-{graph}")
    return [{"method": "mcmc"} | row | scores(edges, truth), by_tiles(graph, 1000)]


def stocks() -> list[Row]:
    """Tiles take the market out, so the whole posterior is asked to do so too. Another seed shows its own noise."""
    table = pd.read_csv(Path(os.environ[tables.FOLDER_VARIABLE]) / "stock_returns.csv")
    fits = {
        "mcmc": fit(table, "--factors", "auto", kept_as="whole-stocks"),
        "mcmc, another seed": fit(table, "--factors", "auto", "--seed", "1", kept_as="whole-stocks-again"),
        "tiles": fit(table, *_TILES),
    }
    rows = []
    for method, (row, edges, _) in fits.items():
        both = fits["mcmc"][1].merge(edges, "left", ["source", "target"], suffixes=("", " own")).fillna(0)
        agreement = {
            "selected": int(both["selected own"].sum()),
            "in both": int((both["selected"] * both["selected own"]).sum()),
            "correlation of probabilities": both["probability"].corr(both["probability own"]),
            "pairs apart by over 0.2": int((np.abs(both["probability"] - both["probability own"]) > 0.2).sum()),
        }
        rows.append({"method": method} | row | agreement)
    return rows


def unlisted_edges() -> list[Row]:
    """Whether the estimate of the edges that are not listed holds the truth. It needs no sampling."""
    from inference.data.prepare import prepare
    from inference.options import parse_options
    from inference.sampling.tiles.cut import cut
    from inference.sampling.tiles.screen import screen
    from inference.sampling.tiles.unweighed import unweighed_edges
    from inference.specify.combinations import resolve

    options = resolve(parse_options({"method": "tiles"}))
    rows = []
    for graph, faint in product(GRAPHS, (False, True)):
        found = []
        for seed, (p, n) in enumerate(product((500, 1000, 2000), (400, 800, 1600)), 100):
            table, truth = simulate(graph, p, n, seed, faint)
            screened = screen(prepare(table, options)[0], options, lambda *_: None)
            is_listed = np.zeros((p, p), bool)
            for tile in cut(screened.neighbours, 64, 256, 0)[0]:
                columns = screened.order[tile.nodes]
                is_listed[np.ix_(columns[: tile.core], columns)] = True
            is_listed |= is_listed.T
            missed = sum(not is_listed[tuple(table.columns.get_indexer(pair))] for pair in truth)
            rest = unweighed_edges(screened.z_scores, int(np.triu(is_listed, 1).sum()), p)
            found += [] if rest is None else [(missed, *rest)]
        missed, estimate, lower, upper = np.transpose(found)
        # Ten is added to both, so that a ratio of two tiny counts does not count.
        ratios = (estimate + 10) / (missed + 10)
        row = {"graph": graph + ", faint" * faint, "tables": len(found)}
        row["interval holds the truth"] = int(((lower <= missed) & (missed <= upper)).sum())
        rows.append(row | dict(zip(("least ratio", "median ratio", "largest ratio"), np.quantile(ratios, [0, 0.5, 1]))))
    return rows


def dask_workers() -> list[Row]:
    """Each worker has a core of its own, which it shares with the scheduler and the command. Each compiles anew."""
    from distributed import Client, LocalCluster

    table, _ = simulate("random", 2000, ROWS)
    cores = sorted(os.sched_getaffinity(0))
    rows = []
    for count in 1, 2:
        settings = {"host": "127.0.0.1", "dashboard_address": None, "env": {"JAX_NUM_CPU_DEVICES": "1"}}
        with LocalCluster(n_workers=count, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
            for core, pid in zip(cores, client.run(os.getpid).values()):
                subprocess.run(["taskset", "-acp", str(core), str(pid)], check=True, capture_output=True)
            row, _, _ = fit(table, *_TILES, "--scheduler", cluster.scheduler_address)
            busiest = max(client.run(time.process_time).values())
            rows.append({"method": "tiles", "workers": count} | row | {"CPU s of the busiest worker": busiest})
    return rows


CASES = {f"{graph}, p = 1,000": partial(beside_whole, graph) for graph in GRAPHS}
CASES |= {"random with faint edges, p = 1,000": partial(by_tiles, "random", 1000, True)}
CASES |= {f"random, p = {p:,}": partial(by_tiles, "random", p) for p in (10_000, 20_000)}
CASES |= {
    "edges that are not listed": unlisted_edges,
    "agreement, stocks": stocks,
    "Dask, two cores, p = 2,000": dask_workers,
}
