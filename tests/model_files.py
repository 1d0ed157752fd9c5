"""A small network with levels, a season and a trend, as files and as one large Gaussian."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

PLACES = np.array([[0, 0], [1, 0], [0, 2], [3, 1.0]])

MODEL = """sensors = "s.csv"
time_step = "1 month"
[transition]
kind = "gaussian"
persistence = 0.5
variance = 2.0
nugget = 0.3
length_scale = 2.0
smoothness = 0.5
[observation]
kind = "gaussian"
noise_variance = 0.4
[season]
period = 12
origin = 2000-01-01
cosines = [-9.0]
sines = [2.0]
[levels]
a = 270.0
b = 265.0
c = 280.0
d = 275.0
"""

TREND = "[trend]\npersistence = 0.8\nvariance = 0.5\nnugget = 0.1\n"

FILTER = ["filter", "y.csv", "--model", "m.toml", "--out", "out"]


def save(values, start="2003-04"):
    months = pd.period_range(start, periods=len(values), freq="M")
    pd.DataFrame(values, months, list("abcd")[: values.shape[1]]).to_csv(
        "y.csv", index_label="month"
    )


def prior(steps, trend):
    """The mean and covariance of all of MODEL's states from April on, from its definition: each
    departure is a weighted sum of past noises."""
    angle = 2 * np.pi * (3 + np.arange(steps)) / 12
    mean = [270, 265, 280, 275] + (2 * np.sin(angle) - 9 * np.cos(angle))[:, None]
    K, own = np.exp(-np.sqrt(2) * cdist(PLACES, PLACES) / 2), 0.5 ** np.arange(200)
    total = 0
    for weights, Q in [(own, 2 * K + 0.3 * np.eye(4))] + trend * [
        (np.convolve(own, 0.8 ** np.arange(200)), 0.5 * K + 0.1 * np.eye(4))
    ]:
        by_lag = np.array([weights[k:] @ weights[: len(weights) - k] for k in range(steps)])
        total = total + np.kron(by_lag[np.abs(np.arange(steps) - np.arange(steps)[:, None])], Q)
    return mean.ravel(), total


def draw(steps, trend, seed=0):
    mean, P = prior(steps, trend)
    noisy = np.linalg.cholesky(P + 0.4 * np.eye(4 * steps))
    return (mean + noisy @ np.random.default_rng(seed).standard_normal(4 * steps)).reshape(-1, 4)


def one_step():
    return json.loads(Path("out/run.json").read_text())["one_step"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A test module that imports this runs in a folder with the sensors and MODEL, on one core."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    pd.DataFrame(PLACES, list("abcd"), ["x", "y"]).to_csv("s.csv", index_label="name")
    Path("m.toml").write_text(MODEL)
