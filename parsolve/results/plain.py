"""Turns NumPy's values into those that JSON can hold."""

import math
from typing import Any

import numpy as np


def plain(value: Any, strict: bool = False) -> Any:
    """With `strict`, numbers that are not finite become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(part, strict) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part, strict) for part in value]
    return None if strict and isinstance(value, float) and not math.isfinite(value) else value
