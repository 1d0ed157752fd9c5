"""Benchmarks on large fields: how tiles scale, DAPPER's LETKF, and the command at its limit."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from timing import peer, per_step, seconds

import smcmc
from smcmc.tiles.inflow import as_sparse
from smcmc_data.reading.sensors import MOST_SENSORS
from smcmc_study.beyond.tiles import exact_on_a_grid

RUN = """
import time, smcmc
if __name__ == "__main__":
    model = smcmc.{network}({d})
    y = model.simulate(10, 0)[1]
    start = time.perf_counter()
    smcmc.run_tiled(model, y, "{method}", workers={workers}, progress=False)
    print(time.perf_counter() - start)
"""


def watched(*arguments):
    """Run Python. Its output, the elapsed seconds, and the most GB that any process held."""
    start, most = time.perf_counter(), 0
    with psutil.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as parent:
        while parent.poll() is None:
            try:
                family = [parent, *parent.children(recursive=True)]
                most = max(most, *(process.memory_info().rss for process in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.5)  # looking takes CPU time, for which two workers would have to wait
        if parent.returncode:
            sys.exit(f"{arguments} failed")
        return parent.stdout.read(), time.perf_counter() - start, most / 1e9


def _elapsed(network, method, d, workers):
    script = RUN.format(network=network, method=method, d=d, workers=workers)
    printed, _, held = watched("-c", script)
    print(
        f"{method}, d = {d}, {workers} worker(s): {float(printed):.1f} s, {held:.2f} GB", flush=True
    )
    return float(printed)


def tiles():
    """Example 1. Elapsed time, so nothing else may be running."""
    sizes = ((10_000, 1), (102_400, 1), (102_400, 2))
    small, large, shared = (_elapsed("linear_gaussian_network", "kf", *size) for size in sizes)
    print(f"time per sensor, large over small: {large / small / 10.24:.2f}")
    print(f"two workers over one: {large / shared:.2f} times as fast")


def tiles_of_counts():
    """The same for example 2, whose tiles take longer."""
    one, two = (_elapsed("skew_t_poisson_network", "gaussian-sum", 10_000, n) for n in (1, 2))
    print(f"two workers over one: {one / two:.2f} times as fast")


def one_tile():
    for network in (smcmc.linear_gaussian_network, smcmc.skew_t_poisson_network):
        spent = seconds(lambda network=network: network(10**6).simulate(10, 0))
        print(f"{network.__name__}, built and simulated for 10 steps at d = 1e6: {spent:.1f} s")
    print("CPU ms for each kept sensor and step, with a halo of 5 and a core of the side")
    for method in ("gaussian-sum", "lagged-zigzag", "dzz-edh"):
        costs = {
            side: per_step(smcmc.skew_t_poisson_network((side + 10) ** 2), method, 4) / side**2
            for side in (4, 7, 10, 14)
        }
        print(f"  {method:14}", *(f"{side}: {1e3 * cost:.1f}" for side, cost in costs.items()))


def dappers_letkf(pilot, large, steps):
    """Tuned on other data, from the `pilot` model, for each size of ensemble. Both are square
    grids. The large model's data are those of the seed 0."""
    arrays = {"are_counts": isinstance(large.observation, smcmc.PoissonObservation)}
    for name, model, seed in (("pilot", pilot, 1), ("large", large, 0)):
        (states, readings), noise = model.simulate(steps, seed), model.transition.spatial
        mean = model.transition.location
        entries = as_sparse(mean.factor(1), model.d).tocoo()
        problem = {"states": states, "readings": readings, "offset": mean(np.zeros(model.d), 1)}
        problem |= {"entries": entries.data, "rows": entries.row, "columns": entries.col}
        problem["noise"] = noise.variance, noise.nugget, noise.length_scale, model.initial.known
        arrays |= {f"{name}_{key}": value for key, value in problem.items()}
    found = peer("letkf", "dapper", **arrays)
    return zip(*(found[key] for key in ("settings", "means", "variances", "seconds")), strict=True)


def letkf():
    """Example 1."""
    model, found = smcmc.linear_gaussian_network(10_000), []
    states, y = model.simulate(10, 0)
    best = np.mean((exact_on_a_grid(model, y)[0] - states) ** 2)
    spent = seconds(
        lambda: found.append(smcmc.run_tiled(model, y, "kf", workers=1, progress=False))
    )
    print(f"tiled kf: {np.mean((found[0].mean - states) ** 2) / best:.3f} of exact, {spent:.1f} s")
    for settings, mean, _, spent in dappers_letkf(smcmc.linear_gaussian_network(900), model, 10):
        print(
            f"LETKF, {settings}: {np.mean((mean - states) ** 2) / best:.3f} of exact, {spent:.1f} s"
        )


def large_files():
    """The command at its limit on sensors, reading and writing included."""
    model, side = smcmc.linear_gaussian_network(MOST_SENSORS), round(MOST_SENSORS**0.5)
    table = pd.DataFrame(model.simulate(10, 0)[1], range(1, 11)).add_prefix("s")
    with tempfile.TemporaryDirectory() as folder:
        readings, fitted = Path(folder, "y.csv"), Path(folder, "fit.toml")
        table.to_csv(readings, index_label="time", float_format="%.3f")
        for words in (
            ("fit", readings, "--grid", str(side), "--out", fitted),
            ("filter", readings, "--model", fitted, "--out", Path(folder, "out")),
        ):
            printed, elapsed, held = watched("-m", "smcmc", *words)
            print(printed, f"smcmc {words[0]}: {elapsed:.0f} s, {held:.2f} GB", flush=True)
