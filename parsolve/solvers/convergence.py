"""When a nonlinear solve is done, and the record that it leaves."""

import math
from dataclasses import dataclass, field

import numpy as np

from parsolve.solvers.system import System

_STALLED_NEAR_ROUND_OFF = 100  # a residual this near to round-off, that no longer halves, is as small as it gets


@dataclass
class Outcome:
    residuals: list[float] = field(default_factory=list)
    linear_iterations: int = 0
    jacobians: int = 0
    converged: bool = False
    failure: str | None = None
    """Why it stopped, unless it converged or took the steps that were asked for."""
    update: np.ndarray | None = None
    """The last change of the solution."""

    def add(self, other: "Outcome") -> None:
        """Follows this solve with another that started where it ended."""
        self.residuals += other.residuals[bool(self.residuals) and other.residuals[0] == self.residuals[-1] :]
        self.linear_iterations += other.linear_iterations
        self.jacobians += other.jacobians
        self.converged, self.failure, self.update = other.converged, other.failure, other.update


class Goal:
    """A residual has converged when it has fallen to `target`, or to round-off."""

    def __init__(self, system: System, x: np.ndarray, reference: float, target: float) -> None:
        self._system, self._reference, self._target = system, reference, target
        self._first_size = system.norm(x)
        self._round_off = 0.0

    @property
    def aim(self) -> float:
        """There is no point in solving a linear system more accurately than this."""
        return max(self._target, self._round_off) / 2

    def is_met(self, x: np.ndarray, residuals: list[float], gave_up: bool = False) -> bool:
        if residuals[-1] <= self._target:
            return True
        size, system = self._system.norm(x), self._system
        if not (size and math.isfinite(residuals[-1])):
            return False
        # Measuring round-off costs a residual, so it is done only when an earlier measurement says that it matters.
        self._round_off = size * system.round_off_per_size
        if not self._round_off or gave_up or residuals[-1] <= 10 * _STALLED_NEAR_ROUND_OFF * self._round_off:
            self._round_off = np.nan_to_num(system.round_off(x), posinf=0)
            system.round_off_per_size = self._round_off / size
        # The iterates of a problem with no solution may grow until any residual looks like round-off.
        if self._round_off > 1e-3 * self._reference and size > 2 * self._first_size:
            self._round_off = 0
        stalled = gave_up or (len(residuals) > 1 and residuals[-1] > residuals[-2] / 2)
        return residuals[-1] <= self._round_off * (_STALLED_NEAR_ROUND_OFF if stalled else 1)
