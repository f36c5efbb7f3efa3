"""A case's equations after the algebra: straight-line C at a point, as plain data that needs no SymPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from parsolve.case.inputs import Constant, Coordinate, FieldValue, Input, NodeArray

SHIFTS = tuple(Constant(f"shift:{rate}") for rate in range(3))
"""The Jacobian is the sum of the derivatives by the fields, their rates and their second rates, times these."""

REGULARIZATION = Constant("regularization:mass"), Constant("regularization:laplacian")

Variant = Literal["newton", "picard", "explicit", "explicit-rest", "regularized"]
"""Which equations are wanted: see `symbolic.variants`."""


@dataclass(frozen=True)
class Program:
    """C expressions in named inputs and intermediate steps."""

    inputs: tuple[tuple[str, Input], ...]
    steps: tuple[tuple[str, str], ...]
    outputs: tuple[str, ...]
    shape: tuple[int, ...]

    @property
    def fields(self) -> list[FieldValue]:
        return [meaning for _, meaning in self.inputs if isinstance(meaning, FieldValue)]

    @property
    def constants(self) -> list[str]:
        return [meaning.name for _, meaning in self.inputs if isinstance(meaning, Constant)]

    @property
    def is_zero(self) -> bool:
        return set(self.outputs) == {"V(0.0)"}

    @property
    def is_continuous(self) -> bool:
        """Whether all cells give it the same value where they meet."""
        return all(
            not meaning.derivatives
            if isinstance(meaning, FieldValue | NodeArray)
            else isinstance(meaning, Constant | Coordinate)
            for _, meaning in self.inputs
        )


SCRATCH = 3
"""A rate that no formula has, whose state vector can hold any function for a moment."""


def values_of(inputs: Sequence[FieldValue]) -> Program:
    """The program that returns its inputs."""
    named = tuple((f"value{k}", meaning) for k, meaning in enumerate(inputs))
    return Program(named, (), tuple(name for name, _ in named), (len(named),) if len(named) > 1 else ())


class Quadrature(NamedTuple):
    """The nodes of the field `nodes_of`; or else a rule of `degree`; or else the default."""

    nodes_of: str | None = None
    degree: int | None = None


class Coupling(NamedTuple):
    """An entry of the Jacobian at a point: `factor` times one of the linearisation's coefficients."""

    test: FieldValue
    trial: FieldValue
    factor: float
    coefficient: int


@dataclass(frozen=True)
class Linearization:
    """Entries that are equal, or zero, are found beforehand, so that only what differs is computed and stored."""

    coefficients: Program
    per_cell: tuple[bool, ...]
    """Which coefficients do not vary within a cell."""
    couplings: tuple[Coupling, ...]
    is_symmetric: bool


@dataclass(frozen=True)
class Form:
    """An integral over the cells, or over the facets of one `[[boundary]]` entry."""

    boundary: int | None
    quadrature: Quadrature
    tests: tuple[FieldValue, ...]
    """The value or derivative of a test function that each of the residual's outputs multiplies."""
    residual: Program
    jacobian: Linearization


@dataclass(frozen=True)
class Equations:
    forms: tuple[Form, ...]

    @property
    def couplings(self) -> list[Coupling]:
        return [coupling for form in self.forms for coupling in form.jacobian.couplings]

    @property
    def is_symmetric(self) -> bool:
        return all(form.jacobian.is_symmetric for form in self.forms)

    @property
    def rates_in_jacobian(self) -> list[int]:
        """Which of the state's vectors the Jacobian depends on: none, for a linear problem."""
        return sorted({value.rate for form in self.forms for value in form.jacobian.coefficients.fields})

    @property
    def constants_in_jacobian(self) -> list[str]:
        return sorted({name for form in self.forms for name in form.jacobian.coefficients.constants})

    @property
    def multipliers(self) -> set[str]:
        """The fields, such as a pressure, that are missing from their own equation: they make a saddle point."""
        return {c.trial.field for c in self.couplings} - {
            c.trial.field for c in self.couplings if c.test.field == c.trial.field
        }


@dataclass(frozen=True)
class Model:
    """Everything that a run evaluates."""

    equations: Equations
    is_linear: bool
    initial: dict[str, tuple[Program, ...]]
    """For each field, its initial value and rate."""
    held: dict[int, tuple[Program, ...]]
    """For each `[[boundary]]` entry with a value: that value, its rate and its second rate."""
    conditions: dict[int, Program]
    """The `where` of the `[[boundary]]` entries."""
    refine_where: Program | None
    reports: dict[str, Program]
    errors: dict[str, Program]
    """For each field with an exact solution, the squares of the error and of its gradient."""
    outputs: dict[str, Program]
    position: Program
    normal_flux: Program
    """Of all fields; the estimator measures its jumps."""
    peclet: dict[str, Program]
    """The cell Peclet number of each field with a velocity."""
