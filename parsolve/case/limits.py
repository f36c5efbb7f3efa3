"""Keep expressions finite, and small enough to differentiate, once their parameters are written out."""

import sys

from sympy import Basic, Expr, S

from parsolve.case.functions import folded
from parsolve.case.tensors import Fault

MAX_OPERATIONS = 1_000_000
MAX_DEPTH = 400
NOT_FINITE = (S.NaN, S.ComplexInfinity, S.ImaginaryUnit)

# SymPy spends up to this many Python frames on each level of an expression.
FRAMES_PER_LEVEL = 20


class Limits:
    """Measures expressions, each shared part once."""

    def __init__(self) -> None:
        self.measured: dict[Basic, tuple[int, int]] = {}
        sys.setrecursionlimit(max(sys.getrecursionlimit(), MAX_DEPTH * FRAMES_PER_LEVEL))

    def check(self, value: Basic) -> tuple[int, int]:
        """The size and depth of `value`, or a Fault."""
        if value not in self.measured:
            parts = [self.check(argument) for argument in value.args]
            if value in NOT_FINITE or (isinstance(value, Expr) and value.is_number and folded(float, value) is S.NaN):
                raise Fault(
                    "this is not a finite real number. Look for a division by 0, an overflow, or a bad root or log."
                )
            size, depth = 1 + sum(size for size, _ in parts), 1 + max((depth for _, depth in parts), default=0)
            if size > MAX_OPERATIONS or depth > MAX_DEPTH:
                raise Fault(
                    f"with its parameters written out, a formula may have at most {MAX_OPERATIONS:,} operations, "
                    f"nested {MAX_DEPTH} deep. Simplify it."
                )
            self.measured[value] = size, depth
        return self.measured[value]
