import pytest
from case.samples import square

from parsolve.case.inputs import constant_values, formula_key

BASE = "regions.a.k=5", "regions.b.k=6", "fields.u.source=q", "parameters.q=2*k"


def test_plain_numbers_are_constants():
    assert constant_values(square(*BASE, "regions.b.q=7")) == {"k": 2, "a.k": 5, "b.k": 6, "b.q": 7}


@pytest.mark.parametrize("setting", ["parameters.k=0", "regions.a.k=1", "mesh.refine=3", "solver.rtol=1e-3"])
def test_the_key_ignores_run_time_numbers(setting):
    assert formula_key(square(*BASE, setting)) == formula_key(square(*BASE))


def test_the_key_follows_formulas_and_structure():
    settings = [
        "parameters.k=x",
        "parameters.q=3*k",
        "regions.a.k=x",
        "regions.c.k=1",
        "regions.a.q=0",
        "regions.a.q=1",
        "fields.u.source=2*q",
        "fields.u.degree=2",
        "boundary.0.value=1",
        "mesh.cell=triangle",
        "mesh.refine_where=x < 1",
        "report.r.max=u",
        "output.fields.g=grad(u)",
        "solver.method=picard",
    ]
    cases = [square(*BASE), square(*reversed(BASE)), *(square(*BASE, setting) for setting in settings)]
    assert len(set(map(formula_key, cases))) == len(cases)
