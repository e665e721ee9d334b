"""Lengthens Newton steps that creep, as they do down an exponential or a high power."""

from dataclasses import dataclass

import numpy as np

from dro_swarm.problem.arrays import Array

_ALIGNED = 0.95  # cosine
_CREEPING = (0.6, 1.6)  # a step's length over the last one's, where a converging method would be far below


@dataclass(frozen=True)
class Stride:
    """The factor doubles while the steps stay alike, and halves once they have turned: a search along their line."""

    factor: float = 1.0
    last: Array | None = None
    alike: int = 0
    turned: bool = False

    def after(self, step: Array) -> "Stride":
        """`step` is in widths of the box."""
        if self.last is None or not self.last.any() or not step.any():
            return Stride(last=step)
        now, before = float(np.linalg.norm(step)), float(np.linalg.norm(self.last))
        cosine, ratio = float(step @ self.last) / now / before, now / before
        if abs(cosine) < _ALIGNED or (cosine > 0 and ratio > _CREEPING[1]) or ratio < _CREEPING[0] / self.factor:
            return Stride(last=step)
        if cosine < 0 or self.turned:
            return Stride(max(self.factor / 2, 1.0), step, 0, self.factor > 2)
        return Stride(min(2 * self.factor, max(1.0, 0.5 / now)) if self.alike else 1.0, step, self.alike + 1)
