"""The model files that earlier releases wrote keep their meaning."""

import numpy as np
from scipy import stats

import smcmc
from reference import ROOT
from smcmc_data.fitting.fit import log_likelihoods
from smcmc_data.model.model_file import ModelFile

STORED = ROOT / "tests" / "stored"


def test_a_model_file_of_format_1_keeps_its_meaning():
    transition = {"persistence": 0.8, "variance": 2.0, "nugget": 0.1, "length_scale": 3.0}
    tails = {"degrees_of_freedom": 6, "skewness": 0.2}
    rest = {"base_rate": 1.5, "gain": 0.5, "initial_mean": 1.0, "initial_variance": 0.5}
    meant = smcmc.skew_t_poisson_network(4, **transition, **tails, **rest)
    read = ModelFile.read(STORED / "model-1.toml").build()
    np.testing.assert_equal(read.simulate(20, seed=0), meant.simulate(20, seed=0))


def test_a_model_file_of_format_2_keeps_its_meaning():
    model = ModelFile.read(STORED / "model-2.toml").build()
    unread = smcmc.run_filter(model, np.full((4, 8), np.nan), "kf")
    levels = np.array([270, 265, 280, 275])
    np.testing.assert_allclose(unread.mean[[0, 3], :4], [levels - 9, levels + 2])
    by_the_trend = (1 + 0.5 * 0.8) / (1 - 0.5 * 0.8) / (1 - 0.8**2)  # an AR(2)'s variance
    np.testing.assert_allclose(unread.variance[:, :4], (2.3 + 0.6 * by_the_trend) / (1 - 0.5**2))


def test_a_model_file_of_format_3_keeps_its_meaning():
    spec, readings = ModelFile.read(STORED / "model-3.toml"), np.array([[0.0, 25.0]])
    covariance = (0.3 + 0.15 * np.eye(2)) / (1 - 0.5**2) + 0.1 * np.eye(2)
    meant = stats.multivariate_normal.pdf(np.log([2, 27]), [1, 3], covariance) / (2 * 27)
    np.testing.assert_allclose(log_likelihoods(spec, readings), np.log(meant))
