"""The weak form of a case, as a list of integrands that each multiply a test function's value or derivative."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from sympy import Expr

from parsolve.case.inputs import FieldValue
from parsolve.case.scope import Scope
from parsolve.kernels.forms import Quadrature
from parsolve.kernels.symbolic.stabilization import Flow
from parsolve.kernels.symbolic.terms import field_symbols, per_component, read_terms, settled

Role = Literal["storage", "transport", "flux", "source", "upwinding", "capturing", "boundary"]


class Integrand(NamedTuple):
    role: Role
    boundary: int | None
    quadrature: Quadrature
    test: FieldValue
    value: Expr
    by_hand: Expr | None = None
    """Its variation, linear in delta(...), if the case gives one."""


def weak_form(scope: Scope) -> list[Integrand]:
    fields = [integrand for name in scope.case.fields for integrand in _field_integrands(scope, name)]
    return [*fields, *_boundary_integrands(scope)]


def quadrature_of(scope: Scope, name: str) -> Quadrature:
    choice = scope.case.fields[name].quadrature
    return Quadrature(nodes_of=name) if isinstance(choice, str) else Quadrature(degree=choice)


def _field_integrands(scope: Scope, name: str) -> Iterator[Integrand]:
    spec, terms, rule = scope.case.fields[name], read_terms(scope, name), quadrature_of(scope, name)

    def by_hand(key: str, axes: tuple[int, ...], sign: int) -> np.ndarray:
        formula = getattr(spec.jacobian, key, None)
        if formula is None:
            return np.full((spec.components, *axes), None)
        return per_component(scope, name, formula, f"fields.{name}.jacobian.{key}", axes, variations=True) * sign

    flux_by_hand, source_by_hand = by_hand("flux", (scope.dimension,), 1), by_hand("source", (), -1)
    for c in range(spec.components):
        test = FieldValue(name, c)
        yield Integrand("storage", None, Quadrature(nodes_of=name) if spec.lumped else rule, test, terms.storage[c])
        yield Integrand("transport", None, rule, test, terms.transport[c])
        yield Integrand("source", None, rule, test, -terms.source[c], source_by_hand[c])
        fluxes: dict[Role, np.ndarray] = {"flux": terms.flux[c]}
        if spec.stabilization == "supg":
            fluxes["upwinding"] = Flow(scope, name, terms, c).streamline_flux()
        if spec.capturing:
            fluxes["capturing"] = Flow(scope, name, terms, c).capturing_flux()
        for role, flux in fluxes.items():
            for axis, value in enumerate(flux):
                hand = flux_by_hand[c, axis] if role == "flux" else None
                yield Integrand(role, None, rule, FieldValue(name, c, (axis,)), value, hand)


def boundary_components(scope: Scope, index: int, key: str) -> dict[int, Expr]:
    """A `[[boundary]]` entry's value or flux, for each component that it is about."""
    spec, place = scope.case.boundary[index], f"boundary.{index}.{key}"
    formula, on_facet = getattr(spec, key), key == "flux"
    if spec.component is None:
        return dict(enumerate(per_component(scope, spec.field, formula, place, on_facet=on_facet)))
    return {spec.component: settled(scope, scope.evaluate(formula, place, (), on_facet=on_facet), place).item()}


def _boundary_integrands(scope: Scope) -> Iterator[Integrand]:
    for index, spec in enumerate(scope.case.boundary):
        if spec.flux is not None:
            for c, flux in boundary_components(scope, index, "flux").items():
                damps = any(meaning.rate for meaning in field_symbols(scope, flux).values())
                lumped = damps and scope.case.fields[spec.field].lumped
                rule = Quadrature(nodes_of=spec.field) if lumped else quadrature_of(scope, spec.field)
                yield Integrand("boundary", index, rule, FieldValue(spec.field, c), -flux)
