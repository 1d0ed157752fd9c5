"""What a state returns to: each sensor's level, and a season that all of them share."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from smcmc.checks import Array

NEIGHBOURS = 4


class Levels(NamedTuple):
    values: Array
    doubt: Array  # the variance of a level that was taken from the neighbours; else 0

    @classmethod
    def filled(cls, values: Array, positions: Array, fallback: float = 1.0) -> Self:
        """Where a level is NaN, the nearest known ones stand in, or all of them if there are no
        positions. Its doubt is how far that is out for the known ones. If they cannot show that,
        because there is one or all are equal, it is `fallback`."""
        known = ~np.isnan(values)
        if known.all():
            return cls(values, np.zeros(len(values)))
        given = values[known]
        if not np.ptp(given):
            guesses, doubt = given[0], fallback
        elif not np.ptp(positions, axis=0).any():
            guesses, doubt = given.mean(), given.var(ddof=1) * (1 + 1 / len(given))
        else:
            ranks = list(range(1, min(NEIGHBOURS + 1, len(given)) + 1))
            near = given[KDTree(positions[known]).query(positions, ranks)[1]]
            guesses = near[:, :NEIGHBOURS].mean(axis=1)
            doubt = np.mean((near[known, 1:].mean(axis=1) - given) ** 2) or fallback
        return cls(np.where(known, values, guesses), ~known * doubt)


def waves(steps: Array | float, period: float, harmonics: int) -> Array:
    """cos(2πjτ/period) for j = 1..harmonics, and then the sines, along a last axis."""
    angles = 2 * np.pi / period * np.multiply.outer(steps, np.arange(1, harmonics + 1))
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


@dataclass(frozen=True)
class Season:
    """A function of t. The first reading, at t = 1, is `lead` steps after the season's origin."""

    period: float = 1.0
    weights: tuple[float, ...] = ()  # of the cosines, and then of the sines
    lead: float = 0.0

    def __call__(self, t: Array | float) -> Array:
        return waves(t - 1 + self.lead, self.period, len(self.weights) // 2) @ np.array(
            self.weights
        )
