"""When a nonlinear solve is done, and the record that it leaves."""

import math
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from parsolve.solvers.system import System
from parsolve.spaces.space import Space

_AT_ROUND_OFF = 2  # computing the residual adds about as much again as rounding the solution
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
        self._first_sizes = largest_by_field(system.level.space, x)
        self.unsettled: str | None = None
        """A field that was found to need more steps, after the norm had met its target."""
        self.n_extra_steps = 0

    def is_settled(self, x: np.ndarray, diagonal: np.ndarray) -> bool:
        tolerance = 100 * self._target / (self._reference or 1)
        self.unsettled = unsettled_field(self._system, x, diagonal, self._first_sizes, tolerance)
        self.n_extra_steps += self.unsettled is not None
        return self.unsettled is None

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
        return residuals[-1] <= self._round_off * (_STALLED_NEAR_ROUND_OFF if stalled else _AT_ROUND_OFF)


def unsettled_field(
    system: System, x: np.ndarray, diagonal: np.ndarray, sizes: dict[str, float], tolerance: float
) -> str | None:
    """A field that still has far to go, though the residual's norm does not show it.

    That norm sees only the rows with the largest coefficients, and is measured against a first residual that may be
    absurd. A row's residual over its diagonal is the change that it asks for, in the units of its own field.
    """
    space = system.level.space
    weights = np.divide(1, diagonal, out=np.zeros(len(x)), where=diagonal != 0)
    changes, now = largest_by_field(space, system.residual(x) * weights), largest_by_field(space, x)
    suspects = [name for name in space.fields if changes[name] > tolerance * max(sizes[name], now[name])]
    noise = largest_by_field(space, system.round_off_rows(x) * weights) if suspects else {}
    return next((name for name in suspects if changes[name] > _STALLED_NEAR_ROUND_OFF * noise[name]), None)


def largest_by_field(space: Space, vector: np.ndarray) -> dict[str, float]:
    parts = [space.owned(name, vector) for name in space.fields]
    largest = np.array([max(part.max(initial=0), -part.min(initial=0)) for part in parts], float)
    space.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return dict(zip(space.fields, largest.tolist(), strict=True))
