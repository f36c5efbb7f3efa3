"""What `kernels.derivation` can ask for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from parsolve.case.inputs import Normal
from parsolve.case.names import dotted
from parsolve.case.schema import Case, Formula, ReportSpec
from parsolve.case.scope import Scope
from parsolve.errors import InputError
from parsolve.kernels.forms import Equations, Model, Program, Variant
from parsolve.kernels.symbolic import describing, variants
from parsolve.kernels.symbolic.linearize import exact_slopes
from parsolve.kernels.symbolic.printing import program
from parsolve.kernels.symbolic.stabilization import Flow
from parsolve.kernels.symbolic.terms import (
    Terms,
    exact_solution,
    field_symbols,
    highest_rate,
    per_component,
    read_terms,
    settled,
    without_fields,
)
from parsolve.kernels.symbolic.weak_form import boundary_components, weak_form


def derive(
    function: str,
    case: Case,
    dimension: int,
    cell_arrays: Mapping[str, int],
    node_arrays: Mapping[str, int],
    *more: Any,
) -> Any:
    functions: dict[str, Any] = {
        "model": _model,
        "equations": _equations,
        "formula": _formula,
        "description": describing.description,
        "jacobian_differences": describing.jacobian_differences,
    }
    return functions[function](Scope(case, dimension, cell_arrays, node_arrays), *more)


def _equations(scope: Scope, variant: Variant) -> Equations:
    return variants.equations(scope, weak_form(scope), variant)


def _formula(scope: Scope, formula: Formula, place: str = "formula", **options: Any) -> Program:
    return program(scope, settled(scope, scope.evaluate(formula, place, **options), place), place)


def _model(scope: Scope) -> Model:
    case = scope.case
    scope.check_parameters()
    integrands = weak_form(scope)
    equations = variants.equations(scope, integrands, "newton")
    _require_determined(scope, equations)
    by_hand = [slope for i in integrands if i.by_hand is not None for slope in exact_slopes(scope, i).values()]
    terms = {name: read_terms(scope, name) for name in case.fields}
    boundaries = list(enumerate(case.boundary))
    return Model(
        equations,
        is_linear=not equations.rates_in_jacobian and not field_symbols(scope, sympy.Tuple(*by_hand)),
        initial={
            name: tuple(_initial(scope, name, key) for key in ("initial", "initial_rate")) for name in case.fields
        },
        held={index: _held(scope, index) for index, spec in boundaries if spec.value is not None},
        conditions={
            k: _fixed_condition(scope, b.where, f"boundary.{k}.where") for k, b in boundaries if b.where is not None
        },
        refine_where=None
        if (where := case.mesh.refine_where) is None
        else _condition(scope, where, "mesh.refine_where"),
        reports={name: _report(scope, name, spec) for name, spec in case.report.items() if spec.kind != "reaction"},
        errors={name: _errors(scope, name) for name, spec in case.fields.items() if spec.exact is not None},
        outputs={
            name: _formula(scope, text, dotted("output.fields", name)) for name, text in case.output.fields.items()
        },
        position=_formula(scope, "position"),
        normal_flux=_normal_flux(scope, terms),
        peclet={
            name: program(scope, [Flow(scope, name, own, c).peclet for c in range(len(own.flux))], f"fields.{name}")
            for name, own in terms.items()
            if own.velocity is not None
        },
    )


def _require_determined(scope: Scope, equations: Equations) -> None:
    couplings = equations.couplings
    for name, spec in scope.case.fields.items():
        for c in range(spec.components):
            what = f"{name}[{c}]" if spec.components > 1 else name
            if not any((each.trial.field, each.trial.component) == (name, c) for each in couplings):
                raise InputError(f"fields.{name}: no equation determines {what}. Give it a flux, such as grad({name}).")
            if not any((each.test.field, each.test.component) == (name, c) for each in couplings):
                raise InputError(f"fields.{name}: the equation of {what} has no unknown in it. Add a term that has.")


def _initial(scope: Scope, name: str, key: str) -> Program:
    """It may use the initial values of the fields that come before it."""
    place = f"fields.{name}.{key}"
    value = per_component(scope, name, getattr(scope.case.fields[name], key), place)
    known = list(scope.case.fields)
    known = known[: known.index(name)] if key == "initial" else known
    for meaning in field_symbols(scope, sympy.Tuple(*value)).values():
        if meaning.field not in known or meaning.rate:
            raise InputError(f"{place}: '{meaning.field}' has no initial value yet. Only earlier fields have.")
    return program(scope, value, place)


def _held(scope: Scope, index: int) -> tuple[Program, ...]:
    place = f"boundary.{index}.value"
    rates = [without_fields(scope, np.array(list(boundary_components(scope, index, "value").values())), place)]
    for _ in range(highest_rate(scope)):
        rates.append(scope.rate(rates[-1]))
    return tuple(program(scope, rate, place) for rate in rates)


def _condition(scope: Scope, formula: Formula, place: str) -> Program:
    return program(scope, without_fields(scope, np.array([scope.condition(formula, place)]), place), place)


def _fixed_condition(scope: Scope, formula: Formula, place: str) -> Program:
    condition, case = _condition(scope, formula, place), scope.case
    changing = {"t", "dt"} if case.time else {case.continuation.parameter} if case.continuation else set()
    for name in sorted(changing.intersection(condition.constants)):
        raise InputError(
            f"{place}: facets are picked once, so this cannot depend on {name}. "
            f'Switch the formula instead, as in flux = "where({name} < 1, 5, 0)".'
        )
    return condition


def _report(scope: Scope, name: str, spec: ReportSpec) -> Program:
    shape = () if spec.kind in ("min", "max") else None
    return _formula(scope, spec.formula, f"{dotted('report', name)}.{spec.kind}", shape=shape, on_facet=bool(spec.on))


def _errors(scope: Scope, name: str) -> Program:
    error = scope.field(name).reshape(-1) - exact_solution(scope, name)
    return program(scope, [(error**2).sum(), (scope.grad(error) ** 2).sum()], f"fields.{name}.exact")


def _normal_flux(scope: Scope, terms: dict[str, Terms]) -> Program:
    """If no flux holds a derivative, as in a first-order system, the fields' gradients stand in."""
    fluxes = np.concatenate([own.flux for own in terms.values()])
    if not any(meaning.derivatives for meaning in field_symbols(scope, sympy.Tuple(*fluxes.flat)).values()):
        fluxes = np.concatenate([scope.grad(scope.field(name).reshape(-1)) for name in terms])
    normal = np.array([scope.symbol(Normal(axis)) for axis in range(scope.dimension)])
    return program(scope, [flux for flux in fluxes @ normal if flux != 0], "fields")
