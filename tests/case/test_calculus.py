import re

import numpy as np
import pytest
from case.samples import formulas, points, scope, seeded, value_of
from hypothesis import given

from parsolve.case.inputs import Constant, Coordinate, FieldValue

PLANE = scope(parameters={"p": 3})
U = FieldValue("u", 0)
STEP = 1e-6


def slopes(function, x, y):
    differences = [function(x + STEP, y) - function(x - STEP, y), function(x, y + STEP) - function(x, y - STEP)]
    return np.array(differences) / (2 * STEP)


def agree(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@seeded
@given(formulas, points)
def test_gradients_match_finite_differences(formula, point):
    text, function = formula
    inputs = {Coordinate(0): point[0], Coordinate(1): point[1]}
    agree(value_of(PLANE, PLANE.evaluate(f"grad({text})", "here"), inputs), slopes(function, *point))


@seeded
@given(formulas, points)
def test_the_chain_rule_reaches_fields_in_space_and_time(formula, point):
    text, function = formula
    inner = scope(parameters={"f": re.sub(r"\bx\b", "u", text)})
    u, y = point
    inputs = {U: u, Coordinate(1): y, FieldValue("u", 0, rate=1): 5}
    inputs |= {FieldValue("u", 0, (0,)): 2, FieldValue("u", 0, (1,)): 3}
    by_u, by_y = slopes(function, u, y)
    agree(value_of(inner, inner.evaluate("grad(f)", "here"), inputs), [2 * by_u, 3 * by_u + by_y])
    agree(value_of(inner, inner.evaluate("diff(f, t)", "here"), inputs), 5 * by_u)


def test_what_counts_as_constant():
    formula = "p * dt * cell_size * normal[0] * data('k é')"
    constant = PLANE.evaluate(formula, "here", on_facet=True)
    assert PLANE.grad(constant).tolist() == [0, 0]
    assert PLANE.rate(constant).item() == 0
    assert PLANE.evaluate("diff(t * x * data('wind')[0], t) - x * data('wind')[0]", "here").item() == 0


def test_rates_and_mixed_derivatives():
    assert PLANE.rate(PLANE.rate(PLANE.field("v"))).tolist() == PLANE.field("v", rate=2).tolist()
    assert PLANE.evaluate("diff(diff(u, x), y) - diff(diff(u, y), x)", "here").item() == 0
    assert PLANE.evaluate("div(grad(u)) - tr(grad(grad(u)))", "here").item() == 0


@pytest.mark.parametrize(
    "formula, p, order, expected",
    [
        ("u^p", 1, 1, 1),
        ("u^p", 1.5, 1, 0),
        ("u^p", 0, 1, 0),
        ("u^p", 1, 2, 0),
        ("u^p", 2, 2, 2),
        ("u^(p + u)", 2, 1, 0),
        ("(p*u)^1.5", 2, 1, 0),
        ("(u^2)^1.5", 0, 1, 0),
        ("sqrt(p*u)^3", 2, 1, 0),
        ("abs(u)^2", 0, 2, 2),
        ("abs(u)^p", 3, 1, 0),
        ("sqrt(max(u - 1, 0))", 0, 1, 0),
        ("max(0, u)^p", 0.5, 1, 0),
        ("where(u > 0, u*log(u), 0)", 0, 1, 0),
        ("norm(u)^(p - 2) * u", 2, 1, 1),
        ("norm(u)^(p - 2) * u", 1.5, 1, 1e10),
        ("norm([u, u])^p / p", 2, 2, 2),
        ("norm(u)^3", 0, 2, 3e-20),
    ],
)
def test_derivatives_at_zero(formula, p, order, expected):
    derivative = PLANE.evaluate(formula, "here").item()
    for _ in range(order):
        derivative = derivative.diff(PLANE.symbol(U))
    assert value_of(PLANE, derivative, {U: 0, Constant("p"): p}) == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_negative_base_has_a_derivative_while_its_exponent_is_constant():
    derivative = PLANE.evaluate("u^p", "here").item().diff(PLANE.symbol(U))
    assert value_of(PLANE, derivative, {U: -2, Constant("p"): 3}) == 12
