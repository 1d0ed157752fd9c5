"""Guessing and fitting a model from readings."""

from pathlib import Path

import numpy as np
import pytest

from model_files import FILTER, MODEL, PLACES, draw, one_step, save
from model_files import folder as folder
from smcmc_data.cli import main
from smcmc_data.fitting import guess
from smcmc_data.model.model_file import ModelFile
from smcmc_data.reading.sensors import Sensors

FIT = ["fit", "y.csv", "--sensors", "s.csv", "--out", "fit.toml"]


def fitted():
    return ModelFile.read(Path("fit.toml"))


def test_a_fit_needs_no_guess_and_no_particular_units(capsys):
    y, found = draw(150, False), []
    for unit in (1, 1e-6):
        save(y * unit)
        assert main([*FIT, "--period", "12", "--harmonics", "1", "--smoothness", "0.5"]) == 0
        scales = {"persistence": 1, "length_scale": 1, "season.cosine1": unit, "season.sine1": unit}
        found.append({k: v / scales.get(k, unit**2) for k, v in fitted().parameters.items()})
        np.testing.assert_allclose(fitted().levels.values / unit, y.mean(axis=0), atol=0.5)
    assert "did not converge" not in capsys.readouterr().err
    assert found[1] == pytest.approx(found[0], rel=0.02, abs=0.01)
    # Four standard errors. The file starts in April, which turns the season by a quarter.
    assert found[0]["persistence"] == pytest.approx(0.5, abs=4 * (0.75 / 300) ** 0.5)
    weights = [found[0]["season.cosine1"], found[0]["season.sine1"]]
    assert weights == pytest.approx([2, 9], abs=4 * 0.3)
    save(draw(100, False, seed=1)[5:] * 1e-6, start="2013-09")  # another file, at another phase
    assert main([*FILTER[:3], "fit.toml", *FILTER[4:]]) == 0
    assert one_step()["faults"] == []


def test_a_fit_of_counts_finds_their_levels_and_season():
    rng, u, t = np.random.default_rng(0), np.zeros((200, 4)), np.arange(200)
    for k in t[1:]:
        u[k] = 0.6 * u[k - 1] + 0.2 * rng.standard_normal() + 0.2 * rng.standard_normal(4)
    save(rng.poisson([2, 5, 20, 40] * np.exp(u + np.cos(2 * np.pi * t / 12)[:, None])))
    assert main([*FIT, "--period", "12", "--harmonics", "1", "--smoothness", "inf"]) == 0
    spec, error = fitted(), 4 * 0.283 / 0.4 / 100**0.5
    levels = spec.levels.values + np.log(spec.parameters["base_rate"])
    assert spec.counts and levels == pytest.approx(np.log([2, 5, 20, 40]), abs=error)
    assert spec.parameters["season.cosine1"] == pytest.approx(1, abs=error)


def test_counts_are_told_from_measurements():
    rng, sensors = np.random.default_rng(0), Sensors(None, PLACES, np.ones(4))
    assert guess.are_counts(rng.poisson(270, (50, 4)) * 1.0, sensors)[0]
    assert guess.are_counts(rng.poisson(0.05, (50, 4)) * 1.0, sensors)[0]
    for values in (rng.normal(270, 3, (50, 4)).round(), rng.normal(0, 3, (50, 4)).round()):
        assert not guess.are_counts(values, sensors)[0]


def test_a_fit_says_when_it_ends_on_a_boundary_or_early(capsys):
    save(draw(60, False))
    Path("m.toml").write_text(MODEL[: MODEL.index("[season]")] + "[initial]\nvariance = 1e5")
    assert main(["fit", *FILTER[1:-1], "fit.toml"]) == 0
    said = capsys.readouterr().err
    assert "boundary: persistence" in said and "has no levels" in said
    assert main([*FIT, "--iterations", "1", "--smoothness", "0.5"]) == 0
    assert "did not converge" in capsys.readouterr().err
    assert main([*FIT, "--until", "2003-11", "--smoothness", "0.5"]) == 0
    assert "8 steps are few for levels" in capsys.readouterr().err
    # One series that all share, and noises that are not correlated with it or each other by chance.
    draws = np.random.default_rng(0).normal(size=(80, 5))
    series = np.linalg.qr(draws - draws.mean(axis=0))[0] * 80**0.5
    save(series[:, :1] + 0.1 * series[:, 1:])
    assert main([*FIT, "--smoothness", "0.5"]) == 0
    assert "The whole map moves as one" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "more", "message"),
    [
        (np.zeros((9, 4)), [], "every count is 0"),
        (np.full((9, 4), 1.5), [], "do not vary"),
        (np.ones((3, 4)), [], "4 times or more"),
        (np.eye(9, 4), ["--period", "12"], "span only 9 steps"),
        (np.eye(9, 4), ["--out", "s.csv"], "would overwrite s.csv"),
    ],
)
def test_readings_that_cannot_be_fitted(values, more, message, capsys):
    save(values)
    assert main(FIT + more) == 1
    assert message in capsys.readouterr().err
