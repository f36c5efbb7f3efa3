import json

import pytest

from parsolve.case.reading import load_case
from parsolve.errors import InputError

CLEAN = """# 20 °C, it's "béton"
[mesh]
file = "temp/new.msh"
[parameters]
k = -0.5
[regions."Béton"]
k = 2.0
[fields.u]
degree = 2
capacity = 1
lumped = true
flux = "-k * grad(u)"
[[boundary]]
on = "côté #1"
value = 0
[solver]
method = "modified-newton"
petsc = '-pc_type none'
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "case.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_case(tmp_path / "case.toml")

    return load


def test_the_clean_file(load, tmp_path):
    case = load(CLEAN)
    assert case.mesh.file == str(tmp_path / "temp" / "new.msh")
    assert (case.parameters, case.regions, case.boundary[0].on) == ({"k": -0.5}, {"Béton": {"k": 2}}, ("côté #1",))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end).encode(encoding)) == load(CLEAN)


def test_a_comment_in_another_code_page_leaves_the_rest_alone(load):
    assert load("# 温度\n".encode("shift-jis") + CLEAN.encode()) == load(CLEAN)


@pytest.mark.parametrize(
    "clean, typed",
    [
        ("temp/new", r"temp\new"),
        ("temp/new", r"temp\\new"),
        ('"temp/new.msh"', r"'.\temp\new.msh'"),
        ('"temp/new.msh"', "\u201ctemp\\new.msh\u201d"),
        ("-0.5", '"-0.5"'),
        ("-0.5", "\u22120.5"),
        ("-0.5", '" \u20135e-1"'),
        ("-0.5", "-.5"),
        ("2.0", "2."),
        ("2.0", "20.e-1"),
        ("degree = 2", 'degree = "2"'),
        ("degree = 2", "degree\u00a0=\u00a02.0\u200b"),
        ("true", "True"),
        ("true", '"TRUE"'),
        ('"-k * grad(u)"', "\u201c\u2212k\u00a0\u00d7 grad(u)\u201d"),
        ("'-pc_type none'", "\u2018\u2013pc_type none\u2019"),
        ("modified-newton", "Modified Newton"),
        ("modified-newton", "MODIFIED_NEWTON"),
        ("[[boundary]]", "[boundary]"),
    ],
)
def test_a_slip_with_one_meaning_gives_the_clean_case(load, clean, typed):
    assert clean in CLEAN
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize("name", ["é.msh", "a \u2013 \u00abb\u00bb.msh", 'it\'s "a" #1.msh'])
@pytest.mark.parametrize("escaped", [False, True])
def test_valid_toml_keeps_its_meaning(load, tmp_path, name, escaped):
    quoted = json.dumps(name, ensure_ascii=escaped)
    case = load(CLEAN.replace('"temp/new.msh"', quoted).replace('"côté #1"', quoted).replace('."Béton"', ".1"))
    assert (case.mesh.file, case.boundary[0].on, list(case.regions)) == (str(tmp_path / name), (name,), ["1"])


@pytest.mark.parametrize(
    "clean, typed, cause",
    [
        ("-0.5", "-0,5", "line 5.*decimal comma"),
        ("-0.5", '"-0,5"', "parameters.k.*decimal comma"),
        ("degree = 2", 'degree = "2,0"', "fields.u.degree.*decimal comma"),
        ("temp/new", r"C:\temp\new", r"C:\\temp\\new.msh.*Windows drive"),
        ('"-k * grad(u)"', "k * grad(u)", "line 12.*in quotes"),
        ("degree = 2", "degree = 2\ndegree = 3", "line 10.*once"),
        ("[solver]", "[Solver]", "Did you mean 'solver'"),
        ("-0.5", "[" * 5000 + "]" * 5000, "nested|nest at most"),
        ("-0.5", "9" * 5000, "not valid TOML"),
        ("-0.5", "nan", "parameters.k.*finite"),
    ],
    ids=lambda text: text[:20],
)
def test_the_rest_is_refused_by_its_cause(load, clean, typed, cause):
    with pytest.raises(InputError, match=cause):
        load(CLEAN.replace(clean, typed))


@pytest.mark.parametrize(
    "content, cause", [(b"\x89HDF\r\n\x1a\n\0\0", "not a text file"), (CLEAN.encode("utf-16")[:-1], "damaged")]
)
def test_files_that_are_not_text(load, content, cause):
    with pytest.raises(InputError, match=f"case.toml: {cause}"):
        load(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: cannot read"):
        load_case(tmp_path / "absent.toml")
