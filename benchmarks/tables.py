"""Three public tables, from download to forecast: `python benchmarks/tables.py FOLDER`.

The folder holds them as they were downloaded; docs/command-line.md says from where. Each model is
fitted by the command to the early part of its table, and forecasts the rest.
"""

import shlex
import sys
import warnings
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd

import smcmc
from smcmc_data import cli
from smcmc_data.answering.predictive import new_readings
from smcmc_data.inputs import with_a_model

# The flags that read each, those of its fit, the last label that the fit sees, and a far horizon.
TABLES = {
    "weather.csv": (
        "--value-column wind_speed --timezone America/New_York",
        "--kind positive --period 24",
        "2013-02-28 23:00",
        12,
    ),
    "disasters.csv": ("", "", "1990", 5),
    "fertility.csv": ("", "--kind positive --trend", "2001", 5),
}


def forecasts(spec, values, first, horizon):
    """The law of each reading from the step `first` on, as seen `horizon` steps before it."""
    online, d, beliefs = (
        smcmc.OnlineFilter(spec.build(), "gaussian-sum", keep=1),
        len(values[0]),
        [],
    )
    for t, y in enumerate(spec.network.padded(values[:-horizon])):
        online.update(y)
        if t + horizon >= first:
            ahead = deepcopy(online)
            *_, estimate = (ahead.update(np.full_like(y, np.nan)) for _ in range(horizon))
            beliefs.append((estimate.mean[:d], estimate.variance[:d]))
    return new_readings(spec, *np.stack(beliefs, axis=1))


def score(spec, values, first, horizon):
    law, y = forecasts(spec, values, first, horizon), values[first:]
    guesses = {
        "model": law.quantile(0.5),
        "last reading": pd.DataFrame(values).ffill().shift(horizon).to_numpy()[first:],
        "early median": pd.DataFrame(values[:first]).median().to_numpy(),
    }
    scored = ~np.isnan(y + sum(guesses.values()))
    errors = (f"{name} {np.abs(y - f).mean(where=scored):.4g}" for name, f in guesses.items())
    coverage = law.covered(np.nan_to_num(y)).mean(where=scored)
    print(
        f"{horizon} ahead, {scored.sum():,} readings: {', '.join(errors)}; covered {coverage:.1%}"
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in sys.argv[2:] or TABLES:
        reading, fitting, until, far = TABLES[name]
        given, model = [str(folder / name), *shlex.split(reading)], str(folder / f"{name}.toml")
        run = ["filter", *given, "--model", model, "--forecast", str(far), "--out", f"{model}.out"]
        if cli.main(["fit", *given, *shlex.split(fitting), "--until", until, "--out", model]):
            sys.exit(1)
        if cli.main(run):
            sys.exit(1)
        spec, readings, _ = with_a_model(cli.parser().parse_args(run))
        with warnings.catch_warnings(action="ignore", category=smcmc.FilterWarning):
            for horizon in (1, far):
                score(spec, readings.values, readings.times.index(until) + 1, horizon)
