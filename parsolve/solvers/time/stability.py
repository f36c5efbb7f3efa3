"""The longest stable step of an explicit scheme, from Ritz values of the mass matrix's inverse times the Jacobian.

Ritz values lie inside the operator's field of values, so the estimate errs towards longer steps: one that is exactly
at the limit is never refused.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from parsolve import timing
from parsolve.kernels.forms import SHIFTS
from parsolve.operators.jacobian import Jacobian
from parsolve.solvers.time.history import History
from parsolve.solvers.time.schemes import Explicit

_LANCZOS_STEPS, _ARNOLDI_STEPS, _STEPS_FOR_A_GLANCE = 150, 50, 20
_SLACK = 1e-7


@timing.section("setup", "stability limit")
def stability_limit(scheme: Explicit, history: History, step: float, duration: float) -> float:
    """It is rough when `step` is well below it."""
    on, level = scheme.problem.on, scheme.problem.level
    on.constants["t"] = history.time
    lower = [history.values[0], *([history.others["velocity"]] if scheme.highest_rate == 2 else [])]
    scheme.mass.highest_rate(lower, np.zeros(len(level.held)))
    scheme.mass.divide(np.zeros(level.space.n_owned))  # brings the mass matrix up to date before the shifts change
    equations = on.derivation.equations("explicit-rest")
    jacobian = Jacobian(on, equations, level.held)
    before = [on.constants[shift.name] for shift in SHIFTS]
    for shift, value in zip(SHIFTS, (1.0, 0.0, 0.0), strict=True):
        on.constants[shift.name] = value
    jacobian.linearize()
    for shift, value in zip(SHIFTS, before, strict=True):
        on.constants[shift.name] = value

    symmetric = equations.is_symmetric and on.derivation.equations("explicit").is_symmetric
    limit = math.inf
    for n_steps, eigenvalues in _ritz_values(scheme, jacobian, symmetric):
        limit = _limit(scheme, eigenvalues, duration)
        if n_steps >= _STEPS_FOR_A_GLANCE and step < 0.8 * limit:
            break
    return limit


def _ritz_values(scheme: Explicit, jacobian: Jacobian, symmetric: bool) -> Iterator[tuple[int, np.ndarray]]:
    """Arnoldi's method in the mass inner product. Each vector comes with its product with the mass matrix."""
    space, total = jacobian.space, jacobian.on.comm.allreduce
    most = _LANCZOS_STEPS if symmetric else _ARNOLDI_STEPS
    hessenberg, x, y = np.zeros((most + 1, most + 1)), space.zeros(), space.zeros()
    weighted = space.noise.astype(float)
    weighted[jacobian.held] = 0
    basis: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=2 if symmetric else None)
    for k in range(most + 1):
        for row, (earlier, earlier_weighted) in enumerate(basis, k - len(basis)):
            hessenberg[row, k - 1] = total(np.einsum("i,i", earlier, weighted))
            weighted -= hessenberg[row, k - 1] * earlier_weighted
        vector = scheme.mass.divide(weighted)
        size = math.sqrt(abs(total(np.einsum("i,i", vector, weighted))))
        exhausted = not size > 1e-6 * np.abs(hessenberg).max()
        if k and np.isfinite(hessenberg).all() and (exhausted or k % 10 == 0):
            yield k, (np.linalg.eigvalsh if symmetric else np.linalg.eigvals)(hessenberg[:k, :k])
        if exhausted:
            return
        hessenberg[k, k - 1] = size if k else 0
        basis.append((vector / size, weighted / size))
        x[: space.n_owned] = basis[-1][0]
        jacobian.apply(x, y)
        weighted = y[: space.n_owned].copy()


def _limit(scheme: Explicit, eigenvalues: np.ndarray, duration: float) -> float:
    """Growth that the equation itself has is no instability, so it is left out."""
    rates = -np.maximum(eigenvalues.real, 0) + 1j * eigenvalues.imag
    fastest = np.abs(rates).max()
    if not fastest:
        return math.inf
    if scheme.highest_rate == 2:
        return 2 / math.sqrt(fastest) * (1 + _SLACK)

    def is_stable(step: float) -> bool:
        z = step * rates
        growth = np.abs(sum(z**k / math.factorial(k) for k in range(scheme.order + 1)))
        # Forward Euler amplifies any undamped oscillation. That is a mere error if it adds up to little over the run.
        harmless = (np.abs(z) < 0.5) & ((growth - 1) * duration / step < 1)
        return bool(((growth <= 1 + _SLACK) | harmless).all())

    stable, unstable = 0.0, 3 / fastest
    for _ in range(60):
        middle = (stable + unstable) / 2
        stable, unstable = (middle, unstable) if is_stable(middle) else (stable, middle)
    return stable
