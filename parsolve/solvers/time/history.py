"""All that a scheme remembers. It is plain vectors and numbers, so it can move to a new mesh or to a checkpoint."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class History:
    time: float
    values: tuple[np.ndarray, ...]
    """The owned entries of the solution now, and then at earlier steps."""
    steps: tuple[float, ...] = ()
    """The lengths of the steps between those."""
    others: dict[str, np.ndarray] = field(default_factory=dict)

    def after(self, time: float, step: float, value: np.ndarray, n_kept: int, **others: np.ndarray) -> "History":
        return History(time, (value, *self.values)[:n_kept], (step, *self.steps)[: n_kept - 1], others)

    def rate(self, order: int, n_values: int) -> np.ndarray:
        """A time derivative, now, of the polynomial through the newest values."""
        n_values = min(n_values, len(self.values))
        if n_values <= order:
            return (
                self.others["velocity"] if order == 1 and "velocity" in self.others else np.zeros_like(self.values[0])
            )
        times = -np.cumsum([0, *self.steps[: n_values - 1]]) / self.steps[0]
        weights = (
            np.linalg.inv(np.vander(times, increasing=True))[order] * math.factorial(order) / self.steps[0] ** order
        )
        return sum(weight * value for weight, value in zip(weights, self.values, strict=False))  # type: ignore[return-value]

    def flatten(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        vectors = {f"value{k}": value for k, value in enumerate(self.values)}
        return {"time": self.time, "steps": self.steps}, vectors | self.others

    @classmethod
    def unflatten(cls, numbers: dict[str, Any], vectors: dict[str, np.ndarray]) -> "History":
        others = dict(vectors)
        values = tuple(others.pop(f"value{k}") for k in range(len(numbers["steps"]) + 1))
        return cls(numbers["time"], values, tuple(numbers["steps"]), others)
