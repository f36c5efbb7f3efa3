"""Small cases, random formulas with their values, and a plain evaluator for expressions."""

import math
import operator

import numpy as np
import sympy
from hypothesis import settings
from hypothesis import strategies as st

from parsolve.case import functions
from parsolve.case.reading import load_case
from parsolve.case.scope import Scope

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

SQUARE = {
    "mesh": {"shape": "box", "cells": [4, 4]},
    "parameters": {"k": 2},
    "fields": {"u": {"flux": "k * grad(u)", "source": 1}},
    "boundary": [{"value": 0}],
}


def square(*overrides, **tables):
    return load_case(SQUARE | tables, overrides)


def scope(dimension=2, **tables):
    fields = {"u": {"flux": "grad(u)"}, "v": {"components": 2, "source": 0}}
    return Scope(load_case({"mesh": SQUARE["mesh"], "fields": fields} | tables), dimension, {"k é": 1}, {"wind": 2})


# Everything that an expression may contain, as C evaluates it.
OPERATIONS = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: np.power,
    sympy.erf: math.erf,
    functions.Power: np.power,
    functions.Where: lambda condition, a, b: a if condition != 0 else b,
    functions.Less: operator.lt,
    functions.LessEqual: operator.le,
    functions.Equal: operator.eq,
    functions.Sign: np.sign,
    functions.Absolute: abs,
    **{getattr(sympy, name): getattr(np, name) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log"]},
    **{getattr(sympy, f"a{name}"): getattr(np, f"arc{name}") for name in ["sin", "cos", "tan", "tan2"]},
}


def value_of(scope, array, inputs):
    """The numbers of an expression or an array of them, given a dict from inputs to numbers."""

    def walk(expression):
        if expression.is_Symbol:
            return np.float64(inputs[scope.meaning(expression)])
        if expression.is_Atom:
            return np.float64(float(expression))
        return np.float64(OPERATIONS[expression.func](*map(walk, expression.args)))

    with np.errstate(all="ignore"):
        return np.array([walk(entry) for entry in np.ravel(array)]).reshape(np.shape(array))


# Each takes any real arguments, and has its kinks where a random point does not fall.
FORMS = {
    "({}) + ({})": operator.add,
    "({}) - ({})": operator.sub,
    "({}) * ({})": operator.mul,
    "({}) / (1 + ({})^2)": lambda a, b: a / (1 + b**2),
    "-({})^2": lambda a: -(a**2),
    "sin({})": math.sin,
    "cos(pi/2 + ({}))": lambda a: -math.sin(a),
    "tan(pi/2 + 1 + tanh({})/2)": lambda a: math.tan(math.pi / 2 + 1 + math.tanh(a) / 2),
    "exp(cos({}))": lambda a: math.exp(math.cos(a)),
    "log(1.5 + erf({}))": lambda a: math.log(1.5 + math.erf(a)),
    "asin(sin({})/2) + acos(0.25)": lambda a: math.asin(math.sin(a) / 2) + math.acos(0.25),
    "sinh(atan({})) / cosh(1)": lambda a: math.sinh(math.atan(a)) / math.cosh(1),
    "sin(atan2({}, 2 + sin({})))": lambda a, b: math.sin(math.atan2(a, 2 + math.sin(b))),
    "(({})^2)^1.5": lambda a: abs(a) ** 3,
    "(1 + ({})^2)^sin({})": lambda a, b: (1 + a**2) ** math.sin(b),
    "sqrt(max({} - 0.123, 0))": lambda a: math.sqrt(max(a - 0.123, 0)),
    "abs({})": abs,
    "norm([{}, {}])": math.hypot,
    "min({}, {}, 0.5)": lambda a, b: min(a, b, 0.5),
    "where(0.1 < x < 0.7 or not y >= 0, {}, {})": None,
}


def combine(form, *parts):
    def value(x, y):
        numbers = [part[1](x, y) for part in parts]
        if FORMS[form] is None:
            return numbers[0] if 0.1 < x < 0.7 or y < 0 else numbers[1]
        return FORMS[form](*numbers)

    return form.format(*(part[0] for part in parts)), value


def grow(parts):
    return st.sampled_from(list(FORMS)).flatmap(
        lambda form: st.builds(combine, st.just(form), *[parts] * form.count("{}"))
    )


LEAVES = [("x", lambda x, y: x), ("y", lambda x, y: y), ("x*y", lambda x, y: x * y), ("0.3", lambda x, y: 0.3)]

# Pairs of a formula in x and y and the Python function that it stands for.
formulas = st.recursive(st.sampled_from(LEAVES), grow, max_leaves=5)
points = st.sampled_from([(0.3719, 0.8123), (-0.6311, 0.2917), (0.9137, -0.4421), (-0.1873, -0.7529)])
