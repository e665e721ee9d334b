"""The trust region round the trial point, which bounds the next step and sets the master problem's scale."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.duality import nearby_radius
from dro_swarm.methods.bundle.settings import Settings
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import Space


class TrustRegion(NamedTuple):
    """A step is at most `widths`: the box's, but only `radius` along a side that is so wide that it gives no scale.

    It is also at most `settings.longest_step` times the expected step, which is `step_scale` times `widths`.
    """

    space: Space
    settings: Settings
    centre: Array
    widths: Array
    step_scale: float = 1.0

    @property
    def box_widths(self) -> Array:
        return np.where(self.space.fixed, 1.0, self.space.upper - self.space.lower)

    @property
    def radius(self) -> float:
        return float(self.widths.max(where=self.space.wide, initial=self.settings.least_radius))

    @property
    def travelled_share(self) -> float:
        """The share of the radius that steps have used. The rest is room to grow, and says nothing of the scale."""
        return max(self.settings.least_radius / self.radius, self.settings.least_travelled_share)

    def nearby_radius(self, x: Array) -> Array:
        """Returns the half-widths of the box round x within which a bound is given if none holds everywhere."""
        return nearby_radius(x, self.space, replace(self.space, lower=-np.ones(len(x)), upper=np.ones(len(x))))

    def with_radius(self, radius: Array | float) -> "TrustRegion":
        widths = self.box_widths
        return self._replace(widths=np.where(self.space.wide, np.minimum(widths, radius), widths))

    def unscaled(self) -> "TrustRegion":
        return self._replace(step_scale=1.0)

    def enlargements(self) -> Iterator["TrustRegion"]:
        """Yields this region without its bound from the expected step, and then larger ones up to the whole box."""
        yield (region := self.unscaled())
        while (region.widths < region.box_widths).any():
            yield (region := region.with_radius(self.settings.radius_growth * region.radius))

    def moved_to(self, x: Array) -> "TrustRegion":
        """Centres the region on x, and expects as long a step again. Only a long step lets a side's radius grow."""
        step, settings = np.abs(x - self.centre), self.settings
        most = np.where(step > settings.long_step * self.widths, np.inf, self.widths)
        moved = self.with_radius(np.maximum(settings.least_radius, np.minimum(settings.radius_growth * step, most)))
        return moved._replace(centre=x, step_scale=min(max(*(step / moved.widths), settings.least_step_scale), 1.0))
