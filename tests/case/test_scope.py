import math
import re

import numpy as np
import pytest
import sympy
from case.samples import formulas, points, scope, seeded, value_of
from hypothesis import given

from parsolve.case.inputs import CellArray, Constant, Coordinate, FieldValue, InRegion, NodeArray, constant_values
from parsolve.errors import InputError

PLANE = scope()


def at(formula, x=0.0, y=0.0):
    return value_of(PLANE, PLANE.evaluate(formula, "here"), {Coordinate(0): x, Coordinate(1): y})


@seeded
@given(formulas, points)
def test_random_formulas_have_their_values(formula, point):
    text, function = formula
    assert at(text, *point) == pytest.approx(function(*point), rel=1e-11, abs=1e-12)


@pytest.mark.parametrize(
    "formula, x, expected",
    [
        ("-x^2", 3, -9),
        ("2^-x^2", 1, 0.5),
        ("2^3^2", 0, 512),
        ("1/3*x", 3, 1),
        ("x^2.0", -3, 9),
        ("sqrt(x^2)", -3, 3),
        ("(x^2)^(1/2)", -3, 3),
        ("(x^2)^(3/2)", -2, 8),
        ("sqrt(-4*x)", -1, 2),
        ("(x/1e-9)^40", 2e-9, 2**40),
        ("(2*x)^1000000000", 0.5, 1),
        ("1.0000001^1000000000", 0, 1.0000001**1e9),
        ("tan(x + pi/2)", 1, math.tan(1 + math.pi / 2)),
        ("cos(atan2(y, x))", 0, 1),
        ("atan2(0, x)", -1, math.pi),
        ("sin(pi) + sign(x) + abs(-2)", -5, 1),
        ("where(x > 0, log(x), 7)", -1, 7),
        ("where(x, 1, 2)", -0.5, 1),
        ("(0 < x < 1) + 2*(1 < x <= 2) + 4*(x != 2) + 8*(x == 2) + 16*(x >= 3)", 2, 10),
        ("(x and 3) + 2*(x or x > 1) + 4*(not x)", 2, 3),
        ("max(1, x, 2*x, -x) + min(x, 0)", -3, 0),
        ("norm(x)", -2, 2),
        ("norm(x)^-1", 0, 1e20),
        ("norm([[x, 2], [2, 4]])", 1, 5),
        ("dot([[1, 2], [3, 4]], [x, 1])", 5, [7, 19]),
        ("dot([x, 1], [[1, 2], [3, 4]])", 5, [8, 14]),
        ("outer([1, 2], [x, 1])", 5, [[5, 1], [10, 2]]),
        ("inner(identity, [[1, 2], [3, x]]) + tr([[1, 2], [3, x]])", 5, 12),
        ("sym([[1, 2], [x, 4]]) - transpose([[0, 1], [0, 0]])", 4, [[1, 3], [2, 4]]),
        ("[[1, 2], [3, x]][1][0] + [[1, 2], [3, x]][0, 1] * position[0]", 5, 13),
        ("where(x > 0, position, 0) / 2", 4, [2, 0]),
        ("grad([x*y, x^2])", 3, [[0, 3], [6, 0]]),
        ("div([[x, x], [x^2, 7*y]])", 3, [1, 13]),
    ],
)
def test_values(formula, x, expected):
    np.testing.assert_allclose(at(formula, x), expected, rtol=1e-13)


@pytest.mark.parametrize("digits", ["0.1", "0.30000000000000004", "1e-300", "6.02214076e23", "123456789012345678"])
def test_a_literal_keeps_every_digit(digits):
    assert at(f"{digits} * x", 1) == float(digits)


def test_inverse_and_determinant():
    matrix = np.array([[2, 1, 0.5], [-1, 3, 2], [4, 0, 1]])
    text = "[[x, 1, 0.5], [-1, 3, x], [4, y, 1]]"
    np.testing.assert_allclose(at(f"inv({text})", 2), np.linalg.inv(matrix))
    assert at(f"det({text})", 2) == pytest.approx(np.linalg.det(matrix))


@pytest.mark.parametrize("function", ["min", "max"])
@pytest.mark.parametrize("arguments", ["sqrt(x), 0", "0, sqrt(x)", "y, sqrt(x)", "sqrt(x), y", "1, sqrt(x), y, 2"])
def test_min_and_max_pass_nan_on(function, arguments):
    assert np.isnan(at(f"{function}({arguments})", -1))


@pytest.mark.parametrize(
    "formula, cause",
    [
        *((text, "not a finite real") for text in ["1/0", "x/0", "sqrt(-1)", "(-8)^(1/3)", "9^9^9^9", "log(0)"]),
        *((text, "not a finite real") for text in ["asin(2)", "tan(pi/2)", "1e999", "exp(exp(exp(9)))"]),
        ("inv([[x, x], [x, x]])", "not a finite real"),
        ("v * v", "dot(a, b), inner(a, b) or outer(a, b)"),
        ("u + v", "a vector of 2 and a scalar"),
        ("grad(v) - u", "multiply by identity"),
        ("[1, v]", "one shape"),
        ("u / v", "divisor needs a scalar"),
        ("sin(v)", "sin needs a scalar"),
        ("v^2", "power needs a scalar"),
        ("v < 1", "needs a scalar"),
        ("v[2]", "from 0 to 1"),
        ("v[-1]", "from 0 to 1"),
        ("v[x]", "from 0 to 1"),
        ("u[0]", "scalar has no entries"),
        ("dot(v, [1, 2, 3])", "must agree"),
        ("div(u)", "div needs a vector of 2"),
        ("tr(v)", "square matrix"),
        ("grad(" * 20 + "u" + ")" * 20, "at most 6 indices"),
        ("z", "2D, so it has no z"),
        ("diff(u, z)", "2D, so it has no z"),
        ("diff(u, u)", "t, x, y or z"),
        ("normal[0]", "only in a boundary's flux"),
        ("delta(u)", "only in a field's `jacobian`"),
        ("delta(2*u)", "a field's name"),
        ("data('Wind')", "Did you mean 'wind'"),
        ("data(u)", "in quotes"),
        ("'wind'", "only in data"),
        ("kappa", "unknown name 'kappa'"),
    ],
)
def test_refusals(formula, cause):
    with pytest.raises(InputError, match=f"^here: in .*{re.escape(cause)}"):
        PLANE.evaluate(formula, "here")


def test_shapes():
    assert PLANE.evaluate("u", "here").shape == ()
    assert PLANE.evaluate(0.0, "here", (2, 2)).tolist() == [[0, 0], [0, 0]]
    with pytest.raises(InputError, match=r"fields.u.source: .* is a vector of 2, but a scalar is needed"):
        PLANE.evaluate("grad(u)", "fields.u.source", ())
    with pytest.raises(InputError, match="is a scalar, but a vector of 2 is needed"):
        PLANE.evaluate(1.0, "here", (2,))


def test_in_one_dimension_a_scalar_serves_as_a_vector():
    line = scope(1)
    u, slope = (line.symbol(FieldValue("u", 0, axes)) for axes in [(), (0,)])
    assert line.evaluate("u", "here", (1,)).tolist() == [u]
    assert line.evaluate("grad(u) - u^2", "here", (1,)).tolist() == [slope - u**2]
    assert line.evaluate("dot(2, grad(u)) + div(u)", "here", ()).item() == 3 * slope
    assert line.evaluate("v", "here", (2, 1)).shape == (2, 1)


def test_a_condition_is_zero_or_one():
    assert [value_of(PLANE, PLANE.condition("x", "here"), {Coordinate(0): x}) for x in (-3, 0)] == [1, 0]


def test_symbols_say_what_they_stand_for():
    formula = (
        "[data('k é'), grad(data('wind'))[1][0], diff(grad(grad(delta(v)))[1][1][0], t), dt, normal[0], cell_size]"
    )
    symbols = PLANE.evaluate(formula, "here", on_facet=True, variations=True).tolist()
    assert [PLANE.meaning(symbol) for symbol in symbols[:4]] == [
        CellArray("k é", 0),
        NodeArray("wind", 1, (0,)),
        FieldValue("v", 1, (0, 1), rate=1, varied=True),
        Constant("dt"),
    ]
    assert all(re.fullmatch("[a-z][a-z0-9_]+", symbol.name) for symbol in symbols)
    fresh = scope()
    assert [fresh.symbol(PLANE.meaning(symbol)) for symbol in reversed(symbols)] == symbols[::-1]


@pytest.mark.parametrize(
    "inside, expected", [("", [0, 2]), ("a", [0, 10]), ("b", [0, 0]), ("c", [0, 14]), ("ac", [0, 14])]
)
def test_the_later_region_wins_and_other_parameters_follow(inside, expected):
    regions = {"a": {"lambda": 5}, "b": {"load": 0}, "c": {"lambda": "x"}}
    layered = scope(parameters={"load": "[0, delta * lambda]", "lambda": 1, "delta": 2}, regions=regions)
    inputs = {Constant(name): value for name, value in constant_values(layered.case).items()}
    inputs |= {InRegion(key): key in inside for key in regions} | {Coordinate(0): 7}
    assert value_of(layered, layered.evaluate("load", "here"), inputs).tolist() == expected


@pytest.mark.parametrize(
    "tables, message",
    [
        ({"parameters": {"a": "v*v"}}, "parameters.a: "),
        (
            {"parameters": {"a": "v"}, "regions": {"r": {"a": 1}}},
            "regions.r.a: is a scalar, but parameters.a is a vector",
        ),
        ({"parameters": {"a0": "x"} | {f"a{n + 1}": f"sin(a{n}) + cos(a{n})" for n in range(60)}}, "operations"),
        ({"parameters": {"a0": "x"} | {f"a{n + 1}": f"sin(a{n})" for n in range(500)}}, "nested 400 deep"),
    ],
)
def test_unused_parameters_are_checked(tables, message):
    with pytest.raises(InputError, match=message):
        scope(**tables).check_parameters()


def test_a_parameter_brings_its_normal_along():
    facets = scope(parameters={"outflow": "dot(v, normal)"})
    assert len(facets.evaluate("outflow", "here", on_facet=True).item().args) == 2
    with pytest.raises(InputError, match="`normal`"):
        facets.evaluate("outflow", "here")


def test_long_chains_and_sums():
    chain = scope(parameters={f"a{n}": f"a{n + 1} + 1" for n in range(1500)} | {"a1500": "x"})
    x = chain.symbol(Coordinate(0))
    assert chain.evaluate("a0", "here").item() == x + 1500
    assert chain.evaluate("x" + " + x" * 5000, "here").item() == 5001 * x


def test_exact_arithmetic_does_not_grow_without_bound():
    squares = scope(parameters={"a0": "1.000000000001*x"} | {f"a{n + 1}": f"a{n}*a{n}/x" for n in range(40)})
    coefficient = squares.evaluate("a40 / x", "here").item()
    assert float(coefficient) == pytest.approx(math.exp(2**40 * 1e-12), rel=1e-3)


def test_common_subexpressions_and_substitution_keep_the_value():
    value = PLANE.evaluate("where(x > 0, norm(position)^y, 0) + max(x, y)^y + sin(atan2(y, x))", "here").item()
    steps, (result,) = sympy.cse(value)
    for symbol, step in reversed(steps):
        result = result.xreplace({symbol: step})
    numbers = {PLANE.symbol(Coordinate(0)): sympy.Integer(4), PLANE.symbol(Coordinate(1)): sympy.Integer(3)}
    assert float(result.xreplace(numbers)) == pytest.approx(125 + 64 + 0.6)
