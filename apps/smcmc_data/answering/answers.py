"""From a model file and readings to estimates, in the units of the readings."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from smcmc.checks import Array, FilterError, FilterWarning, TooLargeError
from smcmc.inference.result import Result
from smcmc.inference.run import run_filter
from smcmc.inference.smoother import run_smoother
from smcmc.tiles.cutting import Tile, tiles_for
from smcmc.tiles.run import EDGE, run_on_tiles, run_tiled
from smcmc_data.answering.checkup import Checkup
from smcmc_data.answering.misses import with_labels
from smcmc_data.answering.predictive import new_readings
from smcmc_data.model.model_file import ModelFile
from smcmc_data.reading.readings import Readings
from smcmc_data.reading.sheets import note


@dataclass(frozen=True)
class Answers:
    """`readings` goes on, as not observed, for the `ahead` steps of the forecast."""

    spec: ModelFile
    readings: Readings
    ahead: int
    result: Result
    checkup: Checkup

    @cached_property
    def new_readings(self) -> dict[str, Array]:
        law = new_readings(self.spec, self.result.mean, self.result.variance)
        ends = {"reading_lower": law.quantile(0.05), "reading_upper": law.quantile(0.95)}
        return {"expected": law.mean, **ends}

    def to_dataframe(self, times: list[str], sensors: list[str]) -> pd.DataFrame:
        columns = {name: values.ravel() for name, values in self.new_readings.items()}
        return self.result.to_dataframe(times, sensors).assign(**columns)


def _run(
    spec: ModelFile,
    values: Array,
    method: str,
    smooth: bool,
    tiling: dict[str, Any] | None,
    options: dict[str, Any],
) -> Result:
    network, d = spec.network, values.shape[1]
    if tiling is None:
        run = run_smoother if smooth else run_filter
        return run(spec.build(), network.padded(values), method, likelihood=True, **options)
    if network.blocks == 1:
        return run_tiled(spec.build(), values, method, smooth=smooth, **tiling, **options)
    # With a trend the whole model would be a matrix, so each tile's is built by itself.
    positions, tiling = spec.sensors.positions, dict(tiling)
    tiles = tiles_for(positions, values, tiling.pop("halo"), lambda: network.kernel().reach(EDGE))
    return run_on_tiles(
        [Tile(*(np.concatenate([part, part + d]) for part in tile)) for tile in tiles],
        lambda kept: spec.among(kept[kept < d]).build(),
        np.tile(positions, (2, 1)),
        network.padded(values),
        method,
        smooth=smooth,
        **tiling,
        **options,
    )


@contextmanager
def _in_the_files_terms(times: list[str]) -> Iterator[list[str]]:
    """The library speaks of steps and of its own options. So its warnings about the estimates are
    kept for the verdict, and everything else gets the file's labels."""
    heard: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FilterWarning)
            yield heard
    except (FilterError, TooLargeError) as error:
        text = with_labels(str(error), times).replace("; try lagged", "; try --method lagged")
        text = re.sub(
            r"use smcmc.run_tiled.*", "give the sensors' positions and no --untiled", text
        )
        raise type(error)(text) from error
    for text, category in {str(warning.message): warning.category for warning in caught}.items():
        if not issubclass(category, FilterWarning):
            warnings.warn(text, category, stacklevel=3)
        elif "log-likelihood" in text:
            warnings.warn(with_labels(text.partition(";")[0], times), category, stacklevel=3)
        else:
            heard.append(text)


def _of_the_sensors(spec: ModelFile, readings: Readings, result: Result) -> Result:
    """Without the coordinates of a trend, and with the doubt about levels that are guessed."""
    d = len(readings.sensors)
    mean, variance, quantiles = (
        result.mean[:, :d],
        result.variance[:, :d],
        result.quantiles[..., :d],
    )
    if spec.levels and spec.levels.doubt.any():
        guessed, silent = spec.levels.doubt > 0, np.isnan(readings.values).all(axis=0)
        name = readings.sensors[guessed.argmax()]
        advice = "; some of them report, so fit again" if (guessed & ~silent).any() else ""
        note(
            f"the neighbours give the level of {guessed.sum()} of the sensors, such as {name!r}"
            + advice
        )
        if not np.ptp(spec.levels.values[~guessed]):
            note("the known levels do not show how far levels differ, so the doubt may be larger")
        wider = guessed & silent
        variance, quantiles = variance + wider * spec.levels.doubt, quantiles.copy()
        spread = ndtri(result.levels)[:, None] * np.sqrt(variance[:, None, wider])
        quantiles[..., wider] = mean[:, None, wider] + spread
    tiles = None if result.tiles is None else result.tiles[:d]
    if spec.positive and result.log_likelihood is not None:
        stretch = float(spec.network.log_stretch(readings.values).sum())
        result = result.changed(log_likelihood=result.log_likelihood + stretch)
    return result.changed(mean=mean, variance=variance, quantiles=quantiles, tiles=tiles)


def answer(
    spec: ModelFile,
    readings: Readings,
    method: str,
    later: list[str],
    smooth: bool = False,
    tiling: dict[str, Any] | None = None,
    **options: Any,
) -> Answers:
    """`later` has the labels of the steps to forecast, and `tiling` the halo, workers and scheduler
    if there are to be tiles."""
    d = len(readings.sensors)
    values = np.vstack([readings.values, np.full((len(later), d), np.nan)])
    whole = Readings(readings.times + later, readings.sensors, values)
    with _in_the_files_terms(whole.times) as heard:
        smoothed = _run(spec, values, method, True, tiling, options) if smooth else None
        filtered = _run(spec, values, method, False, tiling, options)
    checkup = Checkup.of(spec, readings.values, filtered, readings, heard)
    result = _of_the_sensors(spec, whole, smoothed or filtered)
    return Answers(spec, whole, len(later), result, checkup)
