"""Turns `[solver]` into nonlinear methods. `auto` adds grid sequencing, and fallbacks for when Newton's stalls."""

import logging
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from parsolve.errors import InputError
from parsolve.kernels.forms import REGULARIZATION, SHIFTS, Variant
from parsolve.operators.jacobian import Jacobian
from parsolve.solvers.convergence import Outcome
from parsolve.solvers.hierarchy import Level
from parsolve.solvers.nonlinear import Method, NonlinearSolver
from parsolve.solvers.null_space import NullSpace, find_null_space
from parsolve.solvers.options import Options
from parsolve.solvers.plans import Plan
from parsolve.solvers.system import Stage

log = logging.getLogger("parsolve")

_SHORTEST_RAMP = 1e-3
_SEQUENCE_RTOL = 1e-3  # a coarse solution is only a guess for the next level
_MODIFIED_NEWTON_FALL, _TIME_STEP_FALL = 0.15, 0.01
_WARM_UP_RTOL, _WARM_UP_STEPS = 1e-4, 100


def method_of(level: Level, options: Options) -> Method:
    case = level.on.case
    spec, auto = case.solver, case.solver.method == "auto" and not options.any_of("snes_type")
    picard = spec.method == "picard"
    reuses = auto and case.time and not (spec.iterations or options.any_of("snes_lag"))
    return Method(
        variant="picard" if picard else "newton",
        keeps_jacobian=_MODIFIED_NEWTON_FALL if spec.method == "modified-newton" else _TIME_STEP_FALL if reuses else 0,
        own_search=auto and not spec.damping,
        damping=spec.damping or (1.0 if picard else None),
        forcing="fixed" if spec.forcing == "auto" and (not auto or spec.iterations) else spec.forcing,
        max_iterations=500 if picard or spec.damping or options.any_of("snes_type") else 100,
    )


class Solver:
    """The nonlinear solves on one mesh."""

    def __init__(self, level: Level, options: Options) -> None:
        self._level, self._options, self._on = level, options, level.on
        self._method = method_of(level, options)
        self._is_auto = self._method.own_search and not level.on.model.is_linear
        self.on_iteration: Callable[[list[float]], None] = lambda residuals: None
        self._main: NonlinearSolver | None = None
        self._null_space: NullSpace | None = None
        self._null_space_for: list[float] | None = None

    @property
    def main(self) -> NonlinearSolver:
        self._main = self._main or NonlinearSolver(self._level, self._method, self._options, self._null_space)
        return self._main

    @property
    def plan(self) -> Plan | None:
        return self._main.plan if self._main else None

    def solve(
        self,
        x: np.ndarray,
        stage: Stage,
        rtol: float | None = None,
        reference: float | None = None,
        origin: np.ndarray | None = None,
        persist: bool = True,
    ) -> Outcome:
        """Improves x in place. With `persist`, `auto` tries all it has.

        If x is no more than a first guess, `origin` has what that guess was at the held unknowns.
        """
        case = self._on.case
        steps = case.solver.iterations or (case.adapt.iterations if case.adapt else None)
        self._review_null_space(x)
        self.main.on_iteration = self.on_iteration
        start, outcome = x.copy() if self._is_auto else x, Outcome()
        if origin is not None and self._is_auto and not steps:
            self.main.system.begin(stage)
            if not math.isfinite(first := self.main.system.norm(self.main.system.residual(x))):
                self._ramp(x, stage, origin)
            elif first and self._can_sequence() and self._sequence(x, stage, first):
                outcome.residuals, reference = [first], first
        outcome.add(self.main.solve(x, stage, rtol, reference, steps))
        limited = steps or case.solver.max_iterations or self._options.any_of("snes_max_it", "ksp_", "pc_")
        if outcome.failure and self._is_auto and persist and not limited and math.isfinite(outcome.residuals[0]):
            self._fall_back(x, start, stage, rtol, outcome)
        if outcome.converged:
            self.main.system.require_balance(x)
        return outcome

    def close(self) -> None:
        if self._main:
            self._main.close()

    def _review_null_space(self, x: np.ndarray) -> None:
        """A parameter that passes through zero can set a solution afloat, or anchor it."""
        on, shifts = self._on, [shift.name for shift in SHIFTS]
        constants = [
            on.constants[name] for name in on.model.equations.constants_in_jacobian if name not in (*shifts, "dt")
        ]
        if constants != self._null_space_for:
            on.set_state(x)
            found, old, self._null_space_for = find_null_space(self._level), self._null_space, constants
            if (found and len(found.vectors)) != (old and len(old.vectors)):
                self.close()
                self._main, self._null_space = None, found

    def _ramp(self, x: np.ndarray, stage: Stage, origin: np.ndarray) -> None:
        """Moves the held values there from `origin` by degrees, for when a jump would turn cells inside out."""
        reached, stride, solved = 0.0, 0.5, x.copy()
        while reached < 1 and stride > _SHORTEST_RAMP:
            share = min(reached + stride, 1)
            if self.main.solve(x, Stage(origin + share * (stage.held - origin)), _SEQUENCE_RTOL).converged:
                log.info("  with %.0f%% of the held values in place", 100 * share)
                reached, stride, solved[:] = share, 1.5 * stride, x
            else:
                stride, x[:] = stride / 2, solved

    def _can_sequence(self) -> bool:
        model = self._on.model
        return self._null_space is None and not model.equations.multipliers and not model.peclet

    def _sequence(self, x: np.ndarray, stage: Stage, first: float) -> bool:
        """Replaces x, the present state, by the solution of the levels below if that has a residual below `first`."""
        levels, system = self._level.stack(), self.main.system
        if len(levels) == 1:
            return False
        for level in levels[:-1]:
            level.pass_state_down([0])
        held = [stage.held] + [level.on.state()[level.held] for level in levels[1:]]
        guess = levels[-1].on.state().copy()
        for k in reversed(range(1, len(levels))):
            method = replace(self._method, prefix="sequence_", max_iterations=50)
            with closing(NonlinearSolver(levels[k], method, self._options)) as solver:
                coarse = solver.solve(guess[: levels[k].space.n_owned], Stage(held[k]), _SEQUENCE_RTOL)
            if not coarse.converged:
                return False
            log.info("  on %d unknowns: %d iterations", levels[k].space.n_dofs, len(coarse.residuals) - 1)
            guess, solution = levels[k - 1].space.zeros(), guess
            levels[k - 1].below[1].prolong(solution, guess)
        guess[self._level.held] = stage.held
        if not system.norm(system.residual(guess[: len(x)])) < first:
            return False
        x[:] = guess[: len(x)]
        return True

    def _fall_back(self, x: np.ndarray, start: np.ndarray, stage: Stage, rtol: float | None, outcome: Outcome) -> None:
        """Tries slower methods that converge from further away. If they fail too, x and the outcome stay Newton's."""
        last, reference = x.copy(), outcome.residuals[0]
        has_progressed = outcome.residuals[-1] < _WARM_UP_RTOL * reference
        for variant in ("picard", "regularized"):
            x[:] = last if has_progressed else start
            log.info("  Newton's method stalled: %s. Trying %s steps", outcome.failure, variant)
            attempts = self._rescue(variant, x, stage, rtol, reference)
            if attempts and attempts[-1].converged:
                for attempt in attempts:
                    outcome.add(attempt)
                return
        x[:] = last
        self.main.system.begin(stage)
        self.main.system.load(x)

    def _rescue(
        self, variant: Variant, x: np.ndarray, stage: Stage, rtol: float | None, reference: float
    ) -> list[Outcome]:
        """The slower method gets near, and Newton's finishes; or if it cannot, the slower one goes all the way."""
        searches = variant != "picard" or self._on.model.equations.is_symmetric
        method = Method(
            variant, own_search=searches, damping=None if searches else 0.7, max_iterations=500, prefix="fallback_"
        )
        try:
            solver = NonlinearSolver(self._level, method, self._options, self._null_space)
        except InputError:  # the equations are not in Picard's form
            return []
        if variant == "regularized":
            solver.on_iteration = self._fading_regularization(x, stage)
        with closing(solver):
            attempts = [solver.solve(x, stage, _WARM_UP_RTOL, reference, _WARM_UP_STEPS)]
            if not attempts[0].residuals[-1] < reference / 10:
                return []
            near = x.copy()
            if (finish := self.main.solve(x, stage, rtol, reference)).converged:
                return [*attempts, finish]
            x[:] = near
            return [*attempts, solver.solve(x, stage, rtol, reference)]

    def _fading_regularization(self, x: np.ndarray, stage: Stage) -> Callable[[list[float]], None]:
        """Pseudo-transient continuation: the added terms start as large as the Jacobian, and fade with the residual."""
        on, system = self._on, self.main.system
        system.begin(stage)
        system.load(x)
        jacobian = Jacobian(on, on.derivation.equations("regularized"), self._level.held)
        traces = []
        for mass, laplacian in (0, 0), (1, 0), (0, 1):
            on.constants[REGULARIZATION[0].name], on.constants[REGULARIZATION[1].name] = mass, laplacian
            jacobian.linearize()
            traces.append(np.nan_to_num(jacobian.diagonal().astype(float)))
        own, of_mass, of_laplacian = (
            system.norm(trace) for trace in (traces[0], traces[1] - traces[0], traces[2] - traces[0])
        )
        diffusivity = own / of_laplacian if own > 1e-8 * of_laplacian > 0 else 1.0
        # A mass term of this size slows the smoothest mode about as much as the Laplacian does.
        per_area = of_laplacian / of_mass / on.space.n_dofs ** (2 / on.mesh.dimension) if of_mass else 1.0

        def fade(residuals: list[float]) -> None:
            weight = diffusivity * min(residuals[-1] / residuals[0], 1) * 0.8 ** len(residuals)
            on.constants[REGULARIZATION[0].name], on.constants[REGULARIZATION[1].name] = weight * per_area, weight

        fade([1])
        return fade
