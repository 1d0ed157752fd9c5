"""Estimates, forecasts and the check of a model with levels, a season and a trend."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcmc
from model_files import FILTER, MODEL, TREND, draw, one_step, prior, save
from model_files import folder as folder
from smcmc.tiles import cutting
from smcmc_data.answering.predictive import Counts, count_cdf
from smcmc_data.cli import main
from smcmc_data.model.model_file import ModelFile


def estimates():
    return pd.read_csv("out/estimates.csv", dtype={"time": str})


@pytest.mark.parametrize("tiles", [[], ["--halo", "9", "--workers", "1"]])
@pytest.mark.parametrize("trend", [False, True])
def test_smoothing_and_forecasts_are_those_of_one_large_gaussian(trend, tiles, monkeypatch):
    everyone = np.arange(4)  # two cores, whose halos hold the rest
    halves = [cutting.Tile(core, everyone) for core in (everyone[::2], everyone[1::2])]
    monkeypatch.setattr(cutting, "cut", lambda *_: halves)
    Path("m.toml").write_text(MODEL + trend * TREND)
    y = draw(11, trend)
    y[8:] = y[2] = y[4, 1] = np.nan
    save(y[:8])
    assert main([*FILTER, "--smooth", "--forecast", "3", *tiles]) == 0
    assert json.loads(Path("out/run.json").read_text())["tiles"] == (2 if tiles else None)
    (mean, P), seen = prior(11, trend), ~np.isnan(y.ravel())
    gain = np.linalg.solve(P[seen][:, seen] + 0.4 * np.eye(seen.sum()), P[seen]).T
    mean, variance = mean + gain @ (y.ravel() - mean)[seen], np.diag(P - gain @ P[seen])
    table = estimates()
    assert list(table.time.unique()[-4:]) == ["2003-11", "2003-12", "2004-01", "2004-02"]
    np.testing.assert_allclose(table[["mean", "expected"]].T, [mean, mean], rtol=1e-8)
    np.testing.assert_allclose(table.sd**2, variance, rtol=1e-6)
    ends = stats.norm.interval(0.9, mean, np.sqrt(variance + 0.4))
    np.testing.assert_allclose(table[["reading_lower", "reading_upper"]].T, ends, rtol=1e-8)


@pytest.mark.parametrize("trend", [False, True])
def test_the_checkup_scores_the_exact_one_step_predictions(trend):
    Path("m.toml").write_text(MODEL + trend * TREND)
    save(y := draw(30, trend))
    assert main([*FILTER, "--smooth"]) == 0
    mean, P = prior(30, trend)
    P, misses, sds = P + 0.4 * np.eye(120), [], []
    for past, now in ((slice(4 * t), slice(4 * t, 4 * t + 4)) for t in range(1, 30)):
        gain = np.linalg.solve(P[past, past], P[past, now]).T
        misses.append((y.ravel() - mean)[now] - gain @ (y.ravel() - mean)[past])
        sds.append(np.diag(P[now, now] - gain @ P[past, now]) ** 0.5)
    found = one_step()
    assert found["coverage"] == np.mean(np.abs(misses) < stats.norm.ppf(0.95) * np.array(sds))
    assert found["mean_absolute_error"]["model"] == pytest.approx(np.abs(misses).mean())
    last = np.abs(np.diff(y, axis=0)).mean()
    assert (found["mean_absolute_error"]["last reading"], found["faults"]) == (
        pytest.approx(last),
        [],
    )


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("variance = 2.0", "variance = 0.01", "too narrow"),
        ("variance = 2.0", "variance = 90.0", "too wide"),
        ("[-9.0]", "[9.0]", "a naive forecast does better"),
    ],
)
def test_a_wrong_model_is_called_so(old, new, fault, capsys):
    Path("m.toml").write_text(MODEL.replace(old, new))
    save(draw(60, False))
    assert main(FILTER) == 0
    assert fault in capsys.readouterr().out


def test_tiles_with_a_trend_are_the_models_of_their_own_sensors():
    x = np.arange(300.0)
    pd.DataFrame({"x": x, "y": 0}).rename(index=lambda k: f"s{k}").to_csv(
        "s.csv", index_label="name"
    )
    Path("m.toml").write_text(MODEL[: MODEL.index("[season]")] + TREND)
    y = np.random.default_rng(0).normal(size=(3, 300))
    pd.DataFrame(y, ["2000-01", "2000-02", "2000-03"]).add_prefix("s").to_csv("y.csv")
    assert main(FILTER) == 0
    whole = estimates()
    assert main([*FILTER, "--halo", "12", "--workers", "1"]) == 0
    assert json.loads(Path("out/run.json").read_text())["tiles"] > 3
    pd.testing.assert_frame_equal(estimates(), whole, atol=1e-4)


def test_a_sensor_without_a_level_takes_its_neighbours_and_owns_up(capsys):
    Path("m.toml").write_text(MODEL.replace("d = 275.0", ""))
    save(draw(5, False)[:, :3])
    assert main(FILTER) == 0
    assert "the neighbours give the level of 1 of the sensors" in capsys.readouterr().err
    missed_by = np.array([270 - 272.5, 265 - 275, 280 - 267.5])  # each from the other two
    assert (estimates().query("sensor == 'd'").sd ** 2 > np.mean(missed_by**2)).all()


@pytest.mark.parametrize("sd", [0.01, 0.3, 1.0, 2.5])
@pytest.mark.parametrize("rate", [0.01, 2.0, 500.0])
def test_the_law_of_a_new_count_against_a_fine_sum(rate, sd):
    rates = rate * np.exp(sd * stats.norm.ppf((np.arange(40_000) + 0.5) / 40_000))
    law = Counts(np.log([[rate]]), np.array([[sd]]))
    for level in (0.05, 0.5, 0.95):
        k = law.quantile(level)[0] + np.array([-1, 0])
        exact = stats.poisson.cdf(k[:, None], rates).mean(axis=1)
        found = count_cdf(k, np.log([rate, rate]), np.array([sd, sd]))
        np.testing.assert_allclose(found, exact, atol=1e-3)
        assert found[0] < level <= found[1]
    assert law.mean.item() == pytest.approx(stats.lognorm.mean(sd, scale=rate))


def test_the_coverage_of_counts_averages_ninety_percent_even_if_most_are_zero():
    k, rates = np.arange(200.0), 0.1 * np.exp(stats.norm.ppf((np.arange(9000) + 0.5) / 9000))
    covered = Counts(np.full((1, 200), np.log(0.1)), np.ones((1, 200))).covered(k[None])[0]
    assert covered @ stats.poisson.pmf(k[:, None], rates).mean(axis=1) == pytest.approx(
        0.9, abs=1e-3
    )


@pytest.mark.parametrize("trend", [False, True])
def test_skewed_noise_leaves_the_levels_as_means_and_is_in_the_predictions(trend):
    skewed = '"skew-t"\ndegrees_of_freedom = 9\nskewness = 0.7\npersistence'
    Path("m.toml").write_text(MODEL.replace('"gaussian"\npersistence', skewed) + trend * TREND)
    network = ModelFile.read(Path("m.toml")).network
    blind = smcmc.run_filter(network.build(), network.padded(np.full((4, 4), np.nan)), "ekf")
    levels = np.array([270, 265, 280, 275])
    np.testing.assert_allclose(blind.mean[[0, 3], :4], [levels - 9, levels + 2])
    mean, variance = network.predictions(blind.mean, blind.variance)
    np.testing.assert_allclose(mean[:-1], blind.mean[1:, :4])
    np.testing.assert_allclose(variance[:-1], blind.variance[1:, :4])
