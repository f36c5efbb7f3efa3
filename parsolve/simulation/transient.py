"""Problems in time: steps on one mesh until it is due to be adapted, then on the next."""

import math
from dataclasses import asdict

from parsolve.errors import InputError, SolveError
from parsolve.operators.discretization import Discretization
from parsolve.operators.estimate import error_indicators
from parsolve.parallel.garbage import collect_garbage
from parsolve.simulation.adapting import adapt
from parsolve.simulation.checkpoints import Saved
from parsolve.simulation.failure import failure_message
from parsolve.simulation.progress import time_progress
from parsolve.simulation.recorder import Recorder
from parsolve.simulation.reports import needs_rates
from parsolve.solvers.options import Options
from parsolve.solvers.problem import Problem
from parsolve.solvers.time.control import StepControl
from parsolve.solvers.time.history import History
from parsolve.solvers.time.schemes import SCHEMES
from parsolve.solvers.time.stepper import Stepper

_DEFAULT_FRAMES = 200  # at most, where `output.every` is not given and the step is fixed


class Transient:
    def __init__(self, on: Discretization, options: Options, recorder: Recorder, saved: Saved | None) -> None:
        case, spec = on.case, on.case.time
        assert spec is not None
        self._case, self._options, self._recorder = case, options, recorder
        self._needs_rates = needs_rates(on)
        self._is_watched = bool(case.report or on.model.errors or on.model.peclet)
        if saved:
            history = History.unflatten(saved.progress["history"], saved.vectors)
            if history.time > spec.end * (1 + 1e-12):
                raise InputError(
                    f"time.end: the checkpoint is already at t = {history.time:g}. "
                    "Give a later end, or use --overwrite."
                )
            on.constants["t"] = history.time
            self._start(
                Problem(on, check=False), history, StepControl(**saved.progress["control"]), saved.progress["n_steps"]
            )
        else:
            on.constants["dt"] = spec.step
            problem = self._fitted_to_initial(Problem(on))
            velocity = {"velocity": problem.initial(rate=1)} if SCHEMES[spec.scheme].highest_rate == 2 else {}
            self._start(
                problem, History(0.0, (problem.initial(),), (), velocity), StepControl(spec.step, spec.tolerance), 0
            )
        n_expected = 0 if spec.tolerance else self._stepper.end / self._stepper.control.step
        self._frame_every = case.output.every or max(math.ceil(n_expected / _DEFAULT_FRAMES - 1e-9), 1)
        recorder.begin(saved and saved.progress)

    def run(self) -> None:
        self._stepper.load_state(self._needs_rates)
        if not self._stepper.n_steps:
            self._frame()
        with time_progress(self._stepper.end) as self._show:
            while not self._stepper.is_done:
                if self._is_due_to_adapt():
                    self._adapt()
                self._stepper.run(self._after_step)
                if self._stepper.outcome.failure:
                    self._fail()
        self._stepper.load_state(with_rates=True)
        self._recorder.all_converged &= self._stepper.history.time >= self._stepper.end * (1 - 1e-9)

    def close(self) -> None:
        self._recorder.plan = self._stepper.plan
        self._stepper.close()

    def _start(self, problem: Problem, history: History, control: StepControl, n_steps: int) -> None:
        self._recorder.move_to(problem.on)
        self._stepper = Stepper(problem, self._options, history, control, n_steps)
        collect_garbage(problem.on.comm)
        self._stepper.check_stability()

    def _fitted_to_initial(self, problem: Problem) -> Problem:
        """In time, `adapt.cycles` counts the meshes on which the initial values are interpolated."""
        problem.initial()
        for _ in range((self._case.adapt.cycles or 1) - 1 if self._case.adapt else 0):
            assert self._case.adapt is not None
            if adapted := adapt(problem.on, error_indicators(problem.on), self._case.adapt, {}):
                problem = Problem(adapted.on, check=False)
                problem.initial()
        return problem

    def _is_due_to_adapt(self) -> bool:
        spec, n_steps = self._case.adapt, self._stepper.n_steps
        return spec is not None and n_steps > 0 and n_steps % (spec.every or 1) == 0

    def _adapt(self) -> None:
        assert self._case.adapt is not None
        old = self._stepper
        old.load_state(self._needs_rates)
        numbers, vectors = old.history.flatten()
        if adapted := adapt(old.problem.on, error_indicators(old.problem.on), self._case.adapt, vectors):
            old.close()
            problem, history = Problem(adapted.on, check=False), History.unflatten(numbers, adapted.vectors)
            for age, value in reversed(list(enumerate(history.values))):
                adapted.on.constants["t"] = max(history.time - sum(history.steps[:age]), 0)
                value[problem.held.indices] = problem.held.values()
            self._start(problem, history, old.control, old.n_steps)

    def _after_step(self) -> bool:
        stepper, recorder = self._stepper, self._recorder
        has_frame = stepper.is_done or stepper.n_steps % self._frame_every == 0
        if has_frame or self._is_watched:
            stepper.load_state(self._needs_rates)
        if has_frame:
            self._frame()
        recorder.step(stepper.outcome, time=stepper.history.time)
        self._show(stepper.n_steps, recorder.last_step)
        numbers, vectors = stepper.history.flatten()
        progress = {"history": numbers, "control": asdict(stepper.control), "n_steps": stepper.n_steps}
        recorder.pause(Saved(stepper.problem.on, progress, vectors), stepper.n_steps, stepper.is_done)
        return not self._is_due_to_adapt()

    def _frame(self) -> None:
        on = self._stepper.problem.on
        with_indicators = self._case.adapt and self._case.output.format != "none"
        self._recorder.frame(self._stepper.history.time, indicators=error_indicators(on) if with_indicators else None)

    def _fail(self) -> None:
        stepper, time = self._stepper, self._stepper.history.time
        stepper.load_state(self._needs_rates)
        if time > (self._recorder.last_step.get("time") or 0):
            self._recorder.frame(time)
        self._recorder.step(stepper.outcome, time=time)
        raise SolveError(
            failure_message(self._case, stepper.outcome, f" in step {stepper.n_steps + 1}, at t = {time:g}")
        )
