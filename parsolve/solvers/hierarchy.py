"""The levels of multigrid. Each is an ordinary discretisation on an ordinary mesh, made when first needed."""

from functools import cached_property

import numpy as np

from parsolve import timing
from parsolve.mesh.adaptation import coarsen_everywhere
from parsolve.mesh.migration import rebalance
from parsolve.operators.discretization import Discretization
from parsolve.spaces.transfer import Transfer

COARSE_ENOUGH = 1000
"""Unknowns that are cheaper to solve for directly than to coarsen."""
_FEWEST_UNKNOWNS_PER_RANK = 2000  # with fewer, exchanges cost more than the work that they share out


class Level:
    def __init__(self, on: Discretization, held: np.ndarray) -> None:
        self.on, self.space, self.held = on, on.space, held

    @property
    def can_coarsen(self) -> bool:
        return self.on.degree > 1 or self.on.mesh.depth > 0

    @cached_property
    def below(self) -> tuple["Level", Transfer]:
        """The degree is halved down to 2, then the mesh is coarsened to its roots, and last the degree is 1."""
        on, mesh = self.on, self.on.mesh
        degrees = {name: field.degree for name, field in on.fields.items()}
        if on.degree > 2 or mesh.depth == 0:
            degrees = {name: min(degree, (on.degree + 1) // 2) for name, degree in degrees.items()}
        else:
            mesh = coarsen_everywhere(mesh)
            n_dofs = self.space.n_dofs * mesh.n_cells // on.mesh.n_cells
            mesh = rebalance(mesh, min(max(n_dofs // _FEWEST_UNKNOWNS_PER_RANK, 1), on.comm.size), slack=0.1)
        coarse = Discretization(on.derivation, mesh, on.constants, degrees)
        transfer = Transfer(self.space, coarse.space)
        return Level(coarse, self._held_below(transfer)), transfer

    def stack(self, at_least: int = 1, at_most: int | None = None) -> list["Level"]:
        """This level and those below it, down to one that is coarse enough."""
        levels = [self]
        while levels[-1].can_coarsen and len(levels) != at_most:
            if levels[-1].space.n_dofs <= COARSE_ENOUGH and len(levels) >= at_least:
                break
            levels.append(levels[-1].below[0])
        return levels

    @timing.section("setup", "grid transfer")
    def pass_state_down(self, rates: list[int]) -> None:
        coarse, transfer = self.below
        for rate in rates:
            coarse.on.state(rate)[:] = transfer.inject(self.on.state(rate))

    @timing.section("setup", "grid transfer")
    def _held_below(self, transfer: Transfer) -> np.ndarray:
        """A coarse unknown is held if it would move a held one, so even the smallest held patch is never lost."""
        fine, coarse = self.space.zeros(), transfer.coarse.zeros()
        fine[self.held] = 2 + np.sin(self.held)  # weights of both signs must not cancel
        transfer.restrict(fine, coarse)
        return np.flatnonzero(coarse[: transfer.coarse.n_owned])
