"""The message for a solve that failed: how far it got, and what to try."""

import math

from parsolve.case.schema import Case
from parsolve.solvers.convergence import Outcome


def failure_message(case: Case, outcome: Outcome, where: str) -> str:
    residuals, cause = outcome.residuals, str(outcome.failure)
    finite = [residual for residual in residuals if math.isfinite(residual)]
    progress = (
        f" In {len(residuals) - 1} iterations the residual went from {finite[0]:.3e} to {finite[-1]:.3e}."
        if finite
        else ""
    )
    written = " The last iterate is in the results." * (case.output.format != "none")
    return f"the solve failed{where}: {cause}.{progress}{written} {_advice(case, cause)}"


def _advice(case: Case, cause: str) -> str:
    if "first residual" in cause:
        return (
            "Look for a division by zero, or a root or logarithm of a negative number, in the formulas and `initial`."
        )
    tries = []
    if "linear solver" in cause:
        tries.append("check that the boundary conditions fix the solution")
        tries += ['solver.preconditioner = "direct"'] * (case.solver.preconditioner != "direct")
    if "limit of" in cause:
        tries.append("a higher solver.max_iterations")
    tries += ['solver.method = "auto"'] * (case.solver.method != "auto")
    if case.time:
        tries.append("a shorter time.step" if case.time.tolerance else "a shorter time.step, or time.tolerance")
    elif "linear solver" not in cause:
        tries += ["an `initial` nearer the solution"] + ["[continuation] in a parameter"] * (not case.continuation)
    return f"Things to try: {'; '.join(tries)}."
