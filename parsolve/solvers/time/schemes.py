"""The time schemes. Each takes a history one step further, and leaves the old one as it was."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from parsolve.errors import SolveError
from parsolve.native.routines import Routines
from parsolve.solvers.convergence import Outcome
from parsolve.solvers.options import Options
from parsolve.solvers.problem import Problem
from parsolve.solvers.strategy import Solver
from parsolve.solvers.system import Stage
from parsolve.solvers.time.history import History
from parsolve.solvers.time.mass import Mass

_c = Routines(__file__, "vectors.c")


class Scheme(ABC):
    order: ClassVar[int]
    error_constant: ClassVar[float]
    """The local error is this times step^(order + 1) times the solution's derivative of that order."""
    highest_rate: ClassVar[int] = 1
    in_petsc: ClassVar[str]
    """The TS type that takes over when an option asks for what only PETSc's own steppers have."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self._constants, self._held = problem, problem.on.constants, problem.held.indices
        self._spec = problem.on.case.time
        self.n_kept = min(self.order, 2) + self.highest_rate
        """How many values the history keeps: enough for rates of the scheme's order."""
        forms = problem.on.model.equations.forms
        self._algebraic = set(problem.on.fields) - {
            value.field for f in forms for value in f.residual.fields if value.rate
        }
        self.is_algebraic = np.zeros(problem.space.n_owned, bool)
        """The unknowns of fields whose time derivatives are in no equation."""
        for name in self._algebraic:
            problem.space.owned(name, self.is_algebraic)[:] = True

    @abstractmethod
    def advance(self, history: History, time: float, step: float) -> tuple[History, Outcome]:
        """To `time`, which is `step` further on but for round-off."""

    @abstractmethod
    def close(self) -> None: ...

    def held_at(self, time: float, rate: int = 0) -> np.ndarray:
        """Also sets the time."""
        self._constants["t"] = time
        return self.problem.held.values(rate)


class Implicit(Scheme):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.solver = Solver(problem.level, options)
        self.can_retry = False
        """Whether a failed step is tried again shorter, so that the solver need not persist."""

    def close(self) -> None:
        self.solver.close()

    def _solve(self, guess: np.ndarray, stage: Stage) -> tuple[np.ndarray, Outcome]:
        x = guess.copy()
        return x, self.solver.solve(x, stage, persist=not self.can_retry)

    def _backward(self, value: np.ndarray, time: float, shift: float) -> tuple[np.ndarray, Outcome]:
        return self._solve(value, Stage(self.held_at(time), (1.0, shift), (None, -shift * value)))


class BackwardEuler(Implicit):
    order, error_constant, in_petsc = 1, 1 / 2, "beuler"

    def advance(self, history: History, time: float, step: float) -> tuple[History, Outcome]:
        value, outcome = self._backward(history.values[0], time, 1 / step)
        return history.after(time, step, value, self.n_kept), outcome


class Bdf2(Implicit):
    order, error_constant, in_petsc = 2, 2 / 9, "bdf"

    def advance(self, history: History, time: float, step: float) -> tuple[History, Outcome]:
        ratio = step / history.steps[0] if history.steps else 1.0
        shift = (1 + 2 * ratio) / (1 + ratio) / step
        if history.steps:
            offset = (ratio**2 / (1 + ratio) * history.values[1] - (1 + ratio) * history.values[0]) / step
            value, outcome = self._solve(history.values[0], Stage(self.held_at(time), (1.0, shift), (None, offset)))
        elif self._spec and time + step / 3 <= self._spec.end:
            value, outcome = self._start(history.values[0], time, step, shift)
        else:
            value, outcome = self._backward(history.values[0], time, 1 / step)
        return history.after(time, step, value, self.n_kept), outcome

    def _start(self, value: np.ndarray, time: float, step: float, shift: float) -> tuple[np.ndarray, Outcome]:
        """The mean of two backward Euler steps of two thirds the length, which have the matrix of all later steps."""
        early, outcome = self._backward(value, time - step / 3, shift)
        if outcome.failure:
            return early, outcome
        late, second = self._backward(early, time + step / 3, shift)
        second.linear_iterations += outcome.linear_iterations
        second.jacobians += outcome.jacobians
        value = (early + late) / 2
        value[self._held] = self.held_at(time)
        return value, second


class CrankNicolson(Implicit):
    """The midpoint form, which stays of second order when the capacity depends on the solution."""

    order, error_constant, in_petsc = 2, 1 / 12, "theta"

    def advance(self, history: History, time: float, step: float) -> tuple[History, Outcome]:
        old, held, others = history.values[0], self.held_at(time), {}
        shifts, offsets = [0.5, 1 / step], [old / 2, -old / step]
        if self.highest_rate == 2:
            shifts.append(2 / step**2)
            offsets.append(-2 / step * (old / step + history.others["velocity"]))
        self._constants["t"] = time - step / 2
        value, outcome = self._solve(old, Stage(held, tuple(shifts), tuple(offsets)))
        if self.highest_rate == 2:
            others["velocity"] = 2 * (value - old) / step - history.others["velocity"]
        if self._algebraic:
            # Only its midpoint values mean anything. Mirroring the last step's about them would oscillate for ever.
            middle = others["midpoint"] = (value + old) / 2
            slope = (
                (middle - history.others["midpoint"]) / (step + history.steps[0]) if "midpoint" in history.others else 0
            )
            value = np.where(self.is_algebraic, middle + step * slope, value)
            value[self._held] = held
        return history.after(time, step, value, self.n_kept, **others), outcome


class Newmark(CrankNicolson):
    """The average-acceleration rule, with the equations taken at the midpoint."""

    highest_rate, in_petsc = 2, "alpha2"


class Explicit(Scheme):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.mass = Mass(problem.level, options, self.highest_rate)

    def advance(self, history: History, time: float, step: float) -> tuple[History, Outcome]:
        outcome = self.mass.outcome = Outcome()
        value, others = self._next(history, time, step)
        value[self._held] = self.held_at(time)
        if not np.isfinite(self.problem.on.comm.allreduce(np.einsum("i->", value))):
            outcome.failure = "the solution is not finite (NaN or infinity)"
        outcome.converged = not outcome.failure
        return history.after(time, step, value, self.n_kept, **others), outcome

    def close(self) -> None:
        self.mass.close()

    @abstractmethod
    def _next(self, history: History, time: float, step: float) -> tuple[np.ndarray, dict[str, np.ndarray]]: ...

    def _held_slope(self, history: History, time: float, step: float) -> np.ndarray:
        """The rate that takes the held unknowns to their next values. Leaves the time at the step's start."""
        slope = (self.held_at(time) - history.values[0][self._held]) / step
        self._constants["t"] = history.time
        return slope


def _moved(vector: np.ndarray, length: float, rate: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
    result = np.empty_like(vector) if result is None else result
    _c.move(len(vector), vector, length, rate, result)
    return result


class ForwardEuler(Explicit):
    order, error_constant, in_petsc = 1, 1 / 2, "euler"

    def _next(self, history: History, time: float, step: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        old = history.values[0]
        return _moved(old, step, self.mass.highest_rate([old], self._held_slope(history, time, step))), {}


class RungeKutta4(Explicit):
    order, error_constant, in_petsc = 4, 1 / 120, "rk"

    def _next(self, history: History, time: float, step: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        old = new = stage = history.values[0]
        first, middle, last = self._held_rates(history, time, step)
        for offset, held, weight, next_offset in (
            (0, first, 1, 0.5),
            (0.5, middle, 2, 0.5),
            (0.5, middle, 2, 1),
            (1, last, 1, 0),
        ):
            self._constants["t"] = history.time + offset * step
            rate = self.mass.highest_rate([stage], held)
            new, stage = _moved(new, weight * step / 6, rate), _moved(old, next_offset * step, rate)
        return new, {}

    def _held_rates(self, history: History, time: float, step: float) -> list[np.ndarray]:
        """Held values follow their rates through the stages like any other, since exact ones would cost an order.

        The rates are corrected to add up to the whole change, which they would miss at a jump.
        """
        slope = self._held_slope(history, time, step)
        try:
            rates = [self.held_at(history.time + offset * step, rate=1) for offset in (0, 0.5, 1)]
        except SolveError:  # as for sqrt(t) at 0
            return [slope] * 3
        return [rate + slope - (rates[0] + 4 * rates[1] + rates[2]) / 6 for rate in rates]


class Leapfrog(Explicit):
    """The velocity is that of the middle of the last step; before the first, the initial rate."""

    order, error_constant, highest_rate, in_petsc = 2, 1 / 12, 2, "alpha2"

    def _next(self, history: History, time: float, step: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        old, velocity = history.values[0], history.others["velocity"]
        lag = history.steps[0] / 2 if history.steps else 0.0
        held = (self._held_slope(history, time, step) - velocity[self._held]) / (lag + step / 2)
        acceleration = self.mass.highest_rate([old, velocity], held, lag)
        velocity = _moved(velocity, lag + step / 2, acceleration, result=acceleration)
        return _moved(old, step, velocity), {"velocity": velocity}


SCHEMES: dict[str, type[Scheme]] = {
    "backward-euler": BackwardEuler,
    "bdf2": Bdf2,
    "crank-nicolson": CrankNicolson,
    "newmark": Newmark,
    "forward-euler": ForwardEuler,
    "rk4": RungeKutta4,
    "leapfrog": Leapfrog,
}
