"""The operators and functions of formulas that need only the values of their operands."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from sympy import S

from parsolve.case import scalars, tensors
from parsolve.case.functions import Power, Where
from parsolve.case.syntax import Node
from parsolve.case.tensors import as_scalar, each, scalar


def operate(node: Node, operands: Sequence[np.ndarray]) -> np.ndarray:
    """The value of `node`, given those of its children."""
    match node.kind, node.text:
        case "list", _:
            return tensors.stack(operands)
        case "index", _:
            return tensors.pick(operands[0], as_scalar(operands[1], "an index"))
        case "power", _:
            return scalar(Power(*(as_scalar(operand, "a power") for operand in operands)))
        case "prefix", "not":
            return scalar(1 - scalars.truth(as_scalar(operands[0], "'not'")))
        case "prefix", sign:
            return signed(sign, operands[0])
        case "call", name:
            return call(name, operands)
    return chain(node.operators, operands)


def signed(sign: str, value: np.ndarray) -> np.ndarray:
    return value if sign == "+" else tensors.multiply([scalar(S.NegativeOne), value])


def factor(operator: str, value: np.ndarray) -> np.ndarray:
    return value if operator == "*" else scalar(Power(as_scalar(value, "a divisor"), -1))


def chain(operators: Sequence[str], operands: Sequence[np.ndarray]) -> np.ndarray:
    first, *rest = operands
    if operators[0] in ("+", "-"):
        return tensors.add([first, *map(signed, operators, rest)])
    if operators[0] in ("*", "/"):
        return tensors.multiply([first, *map(factor, operators, rest)])
    values = [as_scalar(operand, f"'{operators[0]}'") for operand in operands]
    if operators[0] == "or":
        return scalar(scalars.any_of(values))
    if operators[0] == "and":
        return scalar(scalars.all_of(values))
    return scalar(scalars.all_of(list(map(scalars.compare, operators, values, values[1:]))))


def call(name: str, arguments: Sequence[np.ndarray]) -> np.ndarray:
    if name in tensors.FUNCTIONS:
        return tensors.FUNCTIONS[name](*arguments)
    if name == "where":
        condition = as_scalar(arguments[0], "the condition of where")
        return each(partial(Where, condition), *tensors.alike(arguments[1:], "the two values of where"))
    return scalar(scalars.call(name, *(as_scalar(argument, name) for argument in arguments)))
