"""Figure 3: one trial's true field, and each method's estimate of it."""

from math import isqrt
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from tqdm import tqdm

from smcmc import parallel
from smcmc_study.display.figures import titled
from smcmc_study.display.style import LABELS
from smcmc_study.engine.design import Design
from smcmc_study.engine.runner import GO_ON, jobs_of, perform_keeping_means, workers_that_fit
from smcmc_study.engine.store import Snapshot, Store
from smcmc_study.engine.study import Study


def run_fields(
    design: Design, folder: Path, force: bool = False, workers: int | None = None
) -> pd.DataFrame:
    """Write fields.csv: one trial's true and estimated fields, for Figure 3. Table II has these
    same runs, so they are saved as its trials too."""
    spec = design.params["fields"]
    cases = [design.case({"table": 2, "d": spec["d"]}, method) for method in spec["methods"]]
    jobs = [job for case in cases for job in jobs_of(case, [spec["trial"]])]
    snapshot = Snapshot(folder, "fields", trials=[job.key for job in jobs], times=spec["times"])
    if not force and (saved := snapshot.get()) is not None:
        return saved.set_index(["time", "sensor"])
    model, states, _ = cases[0].data(spec["trial"])
    workers = workers_that_fit(jobs, workers)
    done = parallel.locally(perform_keeping_means, jobs.__getitem__, len(jobs), workers, GO_ON)
    store, means = Store(folder), {}
    for k, (record, mean) in tqdm(done, "Figure 3", len(jobs), unit="run"):
        means[k] = mean
        if store.get(jobs[k].key) is None:
            store.put(record)
    fields = {"truth": states} | {case.method: means[k] for k, case in enumerate(cases)}
    index = pd.MultiIndex.from_product([spec["times"], range(model.d)], names=["time", "sensor"])
    shown = np.array(spec["times"]) - 1
    table = pd.DataFrame({name: x[shown].ravel() for name, x in fields.items()}, index).round(4)
    snapshot.put(table.reset_index())
    return table


def fields(table: pd.DataFrame) -> Figure:
    """Figure 3, from the rows of fields.csv."""
    values = table.set_index(["time", "sensor"])
    times, side = table.time.unique(), isqrt(table.sensor.nunique())
    size = (1.12 * values.shape[1] + 0.9, 1.3 * len(times) + 0.8)
    figure, axes = plt.subplots(len(times), values.shape[1], figsize=size, squeeze=False)
    for time, row in zip(times, axes, strict=True):
        now = values.loc[time]
        for name, ax in zip(values.columns, row, strict=True):
            field = now[name].to_numpy().reshape(side, side)
            image = ax.imshow(field, vmin=values.min(axis=None), vmax=values.max(axis=None))
            ax.set(xticks=[], yticks=[], frame_on=False)
            if name != "truth":
                ax.set_xlabel(f"MSE {((now[name] - now.truth) ** 2).mean():.2f}", labelpad=1)
            if time == times[0]:
                ax.set_title(LABELS.get(name, "Truth").replace("(", "\n("))
        row[0].set_ylabel(f"$t$ = {time}")
    figure.colorbar(image, ax=axes, shrink=0.6, label="state $x$")
    return figure


def figure3(design: Design, results: Path) -> Figure:
    table = pd.read_csv(results / "fields.csv")
    return titled(fields(table), f"Example 2, d = {table.sensor.nunique()} ({design.describe(1)})")


STUDIES = [
    Study(
        "fields",
        figures={"figure3": figure3},
        in_paper=True,
        compute=run_fields,
        uses=lambda design: design.params["fields"]["methods"],
    )
]
