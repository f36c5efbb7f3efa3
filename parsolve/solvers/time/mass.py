"""What explicit schemes need: the highest time derivatives, given the fields and their lower rates."""

import numpy as np
from mpi4py import MPI

from parsolve.errors import InputError, SolveError
from parsolve.kernels.forms import SHIFTS
from parsolve.operators.jacobian import Jacobian
from parsolve.operators.residual import Residual
from parsolve.solvers.convergence import Outcome
from parsolve.solvers.hierarchy import Level
from parsolve.solvers.nonlinear import Method, NonlinearSolver
from parsolve.solvers.options import Options
from parsolve.solvers.system import Stage


class Mass:
    """A lumped mass is divided by. Any other is solved with."""

    def __init__(self, level: Level, options: Options, order: int) -> None:
        self._level, self._on = level, level.on
        on, self._equations = level.on, level.on.derivation.equations("explicit")
        for name, spec in on.case.fields.items():
            if (spec.inertia if order == 2 else spec.capacity) is None:
                key = "inertia" if order == 2 else "capacity"
                raise InputError(
                    f"time.scheme: an explicit scheme needs a `{key}` for {name} too. Choose an implicit one."
                )
        self.is_lumped = all(
            c.test == c.trial and not c.test.derivatives and form.quadrature.nodes_of == c.test.field
            for form in self._equations.forms
            for c in form.jacobian.couplings
        )
        self.outcome = Outcome(converged=True)
        """Adds up the solves, until it is replaced."""
        self.solver = None
        if self.is_lumped:
            rest = on.derivation.equations("explicit-rest")
            self._rest = Residual(on, rest)
            self._rates_used = {0, *self._equations.rates_in_jacobian}
            self._rates_used |= {value.rate for form in rest.forms for value in form.residual.fields}
            self._matrix = Jacobian(on, self._equations, np.empty(0, int))
            self._lumped_for: list[float] | None = None
        else:
            self.solver = NonlinearSolver(level, Method("explicit"), options)

    def highest_rate(self, lower: list[np.ndarray], held: np.ndarray, lag: float = 0) -> np.ndarray:
        """`held` has its values at the held unknowns. The first rate is `lower[1]` plus `lag` times the result."""
        shifts = (0.0, 1.0) if len(lower) == 1 else (0.0, lag, 1.0)
        if self.solver is not None:
            rate = np.zeros_like(lower[0])
            outcome = self.solver.solve(rate, Stage(held, shifts, (*lower, None)))
            self.outcome.linear_iterations += outcome.linear_iterations
            self.outcome.jacobians += outcome.jacobians
            self.outcome.failure = self.outcome.failure or outcome.failure
            return rate
        for k in sorted(self._rates_used):
            self._on.set_state(lower[k], k)
        rate = self._rest() * self._negative_inverse(shifts)
        rate[self._level.held] = held
        return rate

    def divide(self, vector: np.ndarray) -> np.ndarray:
        """By the mass matrix of the last `highest_rate`. The held entries of both are zero."""
        if self.solver is None:
            return -vector * self._inverse
        space, linear = self._level.space, self.solver.linear
        if not linear.has_present_constants():  # a zero residual needed no matrix
            linear.update()
        result = space.vector()
        linear.ksp.setTolerances(rtol=1e-10)
        linear.ksp.solve(space.vector(vector), result)
        return result.array_r.copy()

    def close(self) -> None:
        if self.solver is not None:
            self.solver.close()

    def _negative_inverse(self, shifts: tuple[float, ...]) -> np.ndarray:
        """Row sums, which keep the matrix diagonal beside hanging nodes too."""
        on, space = self._on, self._level.space
        for shift, value in zip(SHIFTS, shifts, strict=False):
            on.constants[shift.name] = value
        constants = [on.constants[name] for name in self._equations.constants_in_jacobian]
        if self._equations.rates_in_jacobian or constants != self._lumped_for:
            self._matrix.linearize()
            sums = space.zeros()
            self._matrix.apply(np.ones(space.n_local), sums)
            sums[self._level.held] = 1
            if on.comm.allreduce(bool((sums[: space.n_owned] <= 0).any()), MPI.LOR):
                raise SolveError(
                    f"the lumped mass is not positive at t = {on.constants['t']:g}. Check `capacity` and `inertia`."
                )
            self._inverse, self._lumped_for = -1 / sums[: space.n_owned], constants
        return self._inverse
