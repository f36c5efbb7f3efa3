import pytest

from parsolve.case.names import suggest


@pytest.mark.parametrize(
    "word, choices, advice",
    [
        ("refnie", ["file", "refine"], "Did you mean 'refine'?"),
        ("OUTER_WALL", ["inlet", "Outer wall"], "Did you mean 'Outer wall'?"),
        ("left", ["xmin", "xmax", 3], "Choose from: xmin, xmax, 3."),
        ("left", [], "There are none to choose from."),
    ],
)
def test_suggest(word, choices, advice):
    assert suggest(word, choices) == advice


def test_a_long_list_is_cut_short():
    assert suggest("left", range(100)).endswith("38, 39, and 60 more.")
