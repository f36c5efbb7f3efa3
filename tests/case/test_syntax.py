import ast
import contextlib

import pytest
from case.samples import seeded
from hypothesis import given
from hypothesis import strategies as st

from parsolve.case.syntax import MAX_LENGTH, MAX_NESTING, Source, parse
from parsolve.errors import InputError


def tree(text):
    return parse(Source(text, "fields.u.source"))


def bracketed(node):
    parts = [bracketed(child) for child in node.children]
    if node.kind == "chain":
        text = parts[0]
        for operator, part in zip(node.operators, parts[1:], strict=True):
            text = f"({text} {operator} {part})"
        return text
    forms = {"prefix": "({0} {1})", "power": "({1} ** {2})", "index": "{1}[{2}]"}
    forms |= {"call": f"{{0}}({', '.join(parts)})", "list": f"[{', '.join(parts)}]"}
    return forms.get(node.kind, "{0}").format(node.text, *parts)


def grow(parts):
    binary = st.builds("{} {} {}".format, parts, st.sampled_from(["+", "-", "*", "/", "**"]), parts)
    forms = st.sampled_from(["-{}", "+{}", "({})", "f({}, a)", "[{}, 1][0]", "(not {} < b)", "(a or {} and c)"])
    return binary | st.builds(str.format, forms, parts)


@seeded
@given(st.recursive(st.sampled_from(["a", "b", "2", ".5", "1e-3", "3."]), grow, max_leaves=10))
def test_operators_bind_as_in_python(text):
    expected = ast.dump(ast.parse(text))
    assert ast.dump(ast.parse(bracketed(tree(text)))) == expected
    assert ast.dump(ast.parse(bracketed(tree(text.replace("**", "^"))))) == expected


@seeded
@given(st.text("ab1.e+-*/^<>=!()[],'\" é\n", max_size=12) | st.text(max_size=12))
def test_any_text_is_parsed_or_refused(text):
    with contextlib.suppress(InputError):
        assert all(1 <= node.column <= len(text) for node in tree(text).walk())


@pytest.mark.parametrize("name", ["lambda", "if", "None", "class", "notch", "order", "_a1", "é", "\u03bb"])
def test_ordinary_names(name):
    assert bracketed(tree(f"2*{name}")) == f"(2 * {name})"


@pytest.mark.parametrize(
    "text, column, cause",
    [
        ("sin(x", 4, "never closed"),
        ("x +", 4, "ends where"),
        ("2x", 2, "product with *"),
        ("(a)(b)", 4, "product with *"),
        ("0,5 * x", 2, "decimal comma"),
        ("(0,5)", 3, "decimal comma"),
        ("(a, b)", 3, "square brackets"),
        ("x = 1", 3, "=="),
        ("x\u00b2", 2, "^"),
        ("a if b else c", 3, "where("),
        ("[1, 2)", 6, "']'"),
        ("[]", 2, "expected a number"),
        ("x)", 2, "found ')'"),
        ("1 + not x", 5, "found 'not'"),
        ("__import__('os').getcwd()", 17, "'.' has no meaning"),
    ],
)
def test_errors_point_at_the_cause(text, column, cause):
    with pytest.raises(InputError) as error:
        tree(text)
    assert f'fields.u.source: in "{text}", column {column}: ' in str(error.value)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    "opening, closing", [("(", ")"), ("sin(", ")"), ("[", "]"), ("-", ""), ("x^", ""), ("not ", "")]
)
def test_nesting_is_limited(opening, closing):
    tree(opening * MAX_NESTING + "x" + closing * MAX_NESTING)
    with pytest.raises(InputError, match="nest at most") as error:
        tree(opening * 5000 + "x" + closing * 5000)
    assert len(str(error.value)) < 200


def test_a_run_of_indices_counts_as_nesting():
    with pytest.raises(InputError, match="nest at most"):
        tree("x" + "[0]" * 5000)


def test_a_long_sum_is_flat_up_to_the_length_limit():
    assert len(tree("x" + "+x" * 20_000).children) == 20_001
    with pytest.raises(InputError, match="at most 100,000 characters"):
        tree("x" + "+x" * MAX_LENGTH)
