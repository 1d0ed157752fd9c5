"""A filter that kills its worker, for the tests of recovery."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from smcmc.filters.gaussian.kalman import Kalman


@dataclass(frozen=True)
class Fragile(Kalman):
    """Adds noise to its estimates, and kills its process at a 7, once or `always`."""

    mark: str = ""
    always: bool = False

    def update(self, belief, step, rng):
        if 7 in step.y and self.mark and (self.always or not Path(self.mark).exists()):
            Path(self.mark).touch()
            os._exit(1)
        belief, estimate = super().update(belief, step, rng)
        return belief, replace(estimate, mean=estimate.mean + rng.random())
