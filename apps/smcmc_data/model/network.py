"""The model that a model file describes.

The state of sensor k is its level, plus the season, plus a departure uₜ:

    uₜ = α uₜ₋₁ + vₜ₋₁ + noise,        vₜ = φ vₜ₋₁ + noise of its own.

Without a trend, v is zero. With one, the model has 2d coordinates: the d states, and then what
each is expected to be a step later, which is never read. Those hold the same as v would, and
make every filter's estimates give its predictions as well.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_lyapunov

from smcmc import models
from smcmc.checks import Array
from smcmc_data.model.season import Season
from smcmc_data.reading.sensors import Sensors


@dataclass(frozen=True)
class Network:
    """`content` holds the file's sections."""

    content: dict[str, Any]
    sensors: Sensors
    levels: Array | None
    season: Season

    @property
    def blocks(self) -> int:
        return 2 if "trend" in self.content else 1

    def dynamics(self) -> tuple[Array, Array]:
        """For one sensor: the matrix of a step, and how the two noises enter it."""
        alpha = self.content["transition"]["persistence"]
        if self.blocks == 1:
            return np.array([[alpha]]), np.eye(1)
        phi = self.content["trend"]["persistence"]
        return np.array([[0, 1], [-alpha * phi, alpha + phi]]), np.array([[1, 0], [alpha, 1]])

    def noise(self) -> list[Array]:
        """For one sensor, the covariance of the noise that it shares, and that of its own."""
        sections = [self.content[name] for name in ("transition", "trend")[: self.blocks]]
        enters = self.dynamics()[1]
        return [enters * [s[key] for s in sections] @ enters.T for key in ("variance", "nugget")]

    def mixing(self) -> tuple[float, float]:
        """The mean and variance of a skewed-t's W. An infinite variance counts as 0."""
        nu = self.content["transition"].get("degrees_of_freedom")
        if nu is None:
            return 1.0, 0.0
        return nu / (nu - 2), 2 * (nu / (nu - 2)) ** 2 / (nu - 4) if nu > 4 else 0.0

    def kernel(self, variance: float = 1.0, nugget: float = 0.0) -> models.SpatialCovariance:
        transition = self.content["transition"]
        shape = transition.get("length_scale", 1.0), transition.get("smoothness", np.inf)
        return models.SpatialCovariance(self.sensors.positions, variance, nugget, *shape)

    def covariance(self, shared: Array, own: Array) -> Array | models.SpatialCovariance:
        if self.blocks == 1:
            return self.kernel(shared.item(), own.item())
        correlation = self.kernel().matrix()
        return np.kron(shared, correlation) + np.kron(own, np.eye(len(correlation)))

    def centre(self, t: int) -> Array:
        """The level and the season, with a row for each block."""
        levels = np.zeros(len(self.sensors.positions)) if self.levels is None else self.levels
        return levels + self.season(t + np.arange(self.blocks))[:, None]

    def offset(self, t: int) -> Array:
        """What step t adds. With levels it cancels the noise's mean, so that they are means."""
        (matrix, enters), skewness = self.dynamics(), self.content["transition"].get("skewness", 0)
        drift = 0 if self.levels is None else self.mixing()[0] * skewness * enters[:, :1]
        return (self.centre(t) - matrix @ self.centre(t - 1) - drift).ravel()

    def initial(self) -> models.Initial:
        """As [initial] says. Without that, a model with levels starts as if it had always run."""
        given, centre, matrix = self.content.get("initial"), self.centre(0), self.dynamics()[0]
        if given is None and self.levels is not None:
            if np.abs(np.linalg.eigvals(matrix)).max() >= 1:
                raise ValueError("with a persistence of 1 or more, a section [initial] is needed")
            parts = [solve_discrete_lyapunov(matrix, self.mixing()[0] * Q) for Q in self.noise()]
            return models.Initial(centre.ravel(), self.covariance(*parts))
        mean, variance = (given or {}).get("mean", 0.0), (given or {}).get("variance")
        if self.blocks == 1:
            return models.Initial(centre[0] + mean, variance)
        column = self.dynamics()[1][:, :1]  # the trend starts at zero
        spread = np.kron((variance or 0) * column @ column.T, np.eye(centre.shape[1]))
        return models.Initial((centre + mean * column).ravel(), spread)

    def transition(self) -> models.Transition:
        p, d = self.content["transition"], len(self.sensors.positions)
        (matrix, enters), sigma = self.dynamics(), self.covariance(*self.noise())
        factor = p["persistence"] if self.blocks == 1 else sparse.kron(matrix, sparse.eye_array(d))
        offset = None if self.levels is None else self.offset(1)
        mean = models.Linear(factor, self.offset if self.season.weights else offset)
        if "skewness" not in p:
            return models.GaussianTransition(mean, sigma)
        skewness = np.repeat(p["skewness"] * enters[:, 0], d)
        try:
            return models.SkewTTransition(mean, sigma, p["degrees_of_freedom"], skewness)
        except ValueError as error:
            raise ValueError(
                f"{error}; raise transition.nugget" + " and trend.nugget" * (self.blocks - 1)
            ) from None

    def build(self) -> models.Model:
        p, exposure = self.content["observation"], np.tile(self.sensors.exposure, self.blocks)
        observation = (
            models.PoissonObservation(p["base_rate"] * exposure, p["gain"])
            if p["kind"] == "poisson"
            else models.GaussianObservation(1.0, np.full(len(exposure), p["noise_variance"]))
        )
        positions = np.tile(self.sensors.positions, (self.blocks, 1))
        return models.Model(self.initial(), self.transition(), observation, positions)

    def on_its_scale(self, readings: Array) -> Array:
        """Positive readings are modelled by their logarithm, after a shift that allows for 0."""
        shift = self.content["observation"].get("shift")
        return readings if shift is None else np.log(readings + shift)

    def log_stretch(self, readings: Array) -> Array:
        """What that adds to each step's log-likelihood, so that it is one of the readings."""
        if "shift" not in self.content["observation"]:
            return np.zeros(len(readings))
        return -np.nansum(self.on_its_scale(readings), axis=1)

    def padded(self, readings: Array) -> Array:
        """The readings as the model takes them: on its scale, with NaN for the second block."""
        readings = self.on_its_scale(readings)
        return np.hstack([readings, *[np.full_like(readings, np.nan)] * (self.blocks - 1)])

    def predictions(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """From a filter's estimates at t = 1..T, the mean and variance of the next states."""
        p, d = self.content["transition"], len(self.sensors.positions)
        (mean_w, variance_w), skewness = self.mixing(), p.get("skewness", 0)
        factor = self.dynamics()[0][0, -1]
        offsets = np.array([self.offset(t + 2)[:d] for t in range(len(mean))])
        noise = mean_w * (p["variance"] + p["nugget"]) + variance_w * skewness**2
        return (
            factor * mean[:, -d:] + offsets + mean_w * skewness,
            factor**2 * variance[:, -d:] + noise,
        )
