"""Chebyshev smoothing over the diagonal, on one level."""

import numpy as np

from parsolve import timing
from parsolve.native.routines import Routines
from parsolve.operators.jacobian import Jacobian

VECTOR_WORK = {real: Routines(__file__, "smoother.c", real) for real in (np.float32, np.float64)}

_LANCZOS_STEPS = 8
_SAFETY = 1.1  # Lanczos's estimate is always low, and beyond its interval the polynomial amplifies
_RANGE = 7  # the ratio of the largest to the smallest eigenvalue that is damped


class Smoother:
    """Works on the local vectors `x` and `b`, whose held entries stay zero."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.jacobian, self._n = jacobian, jacobian.space.n_owned
        self._c = VECTOR_WORK[jacobian.dtype]
        self.x, self.b, self._step, self._product = (jacobian.space.zeros(jacobian.dtype) for _ in range(4))

    @timing.section("setup", "smoothers")
    def update(self) -> None:
        """After the Jacobian has changed."""
        diagonal = self.jacobian.diagonal()
        usable = np.abs(diagonal) > 1e6 * np.finfo(diagonal.dtype).tiny
        self._inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=usable)
        self._product.fill(0)
        np.multiply(
            np.sqrt(np.abs(diagonal, out=diagonal), out=diagonal), self.jacobian.space.noise, out=self.b[: self._n]
        )
        self.largest_eigenvalue = _SAFETY * self._lanczos(self.b, self.x)

    def smooth(self, degree: int, from_zero: bool) -> None:
        centre = self.largest_eigenvalue * (1 + 1 / _RANGE) / 2
        radius = self.largest_eigenvalue - centre
        momentum, gain, rho = 0.0, 1 / centre, radius / centre
        for k in range(degree):
            if from_zero and not k:
                self._c.first_step(self._n, gain, self._inverse, self.b, self._step, self.x)
            else:
                self._multiply(self.x)
                self._c.next_step(self._n, momentum, gain, self._inverse, self.b, self._product, self._step, self.x)
            rho, previous = 1 / (2 * centre / radius - rho), rho
            momentum, gain = rho * previous, 2 * rho / radius

    def residual(self) -> np.ndarray:
        """b - A x, until the next smoothing."""
        self._multiply(self.x)
        np.subtract(self.b, self._product, out=self._step)
        self._product.fill(0)
        return self._step

    def _multiply(self, x: np.ndarray) -> None:
        self._product[self._n :] = 0
        self.jacobian.add_product(x, self._product)

    def _lanczos(self, r: np.ndarray, direction: np.ndarray) -> float:
        """The largest Ritz value of a few conjugate-gradient steps on the right-hand side r."""
        n, total = self._n, self.jacobian.space.comm.allreduce
        first = size = total(self._c.descend(n, 0, self._inverse, self._product, r))
        direction.fill(0)
        ritz, memory, length = np.zeros((_LANCZOS_STEPS + 1,) * 2), 0.0, 1.0
        for k in range(_LANCZOS_STEPS):
            self._c.turn(n, memory, self._inverse, r, direction)
            self._multiply(direction)
            curvature = total(self._c.dot(n, direction, self._product))
            ritz[k, k], length = memory / length, size / curvature if curvature else 0
            size, previous = total(self._c.descend(n, length, self._inverse, self._product, r)), size
            if not (length and np.isfinite(length * size)):
                break
            memory = size / previous
            ritz[k, k] += 1 / length
            if k + 1 == _LANCZOS_STEPS or abs(size) < 1e-10 * abs(first):
                break
            ritz[k + 1, k] = np.sqrt(abs(memory)) / length
        return float(np.abs(np.linalg.eigvalsh(ritz)).max()) or 1.0
