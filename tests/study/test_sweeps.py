from pathlib import Path

import pytest

from parsolve.case.schema import MeshSpec
from parsolve.errors import InputError
from parsolve.study.sweeps import parse_sweep
from parsolve.study.weak import grow


@pytest.mark.parametrize(
    "text, labels",
    [
        ("mesh.refine=1, 2,3", ["1", "2", "3"]),
        ("mesh.cells=[2,2],[4, 4]", ["[2,2]", "[4, 4]"]),
        ("fields.u.source=max(x, min(y, 1)),x==y", ["max(x, min(y, 1))", "x==y"]),
        ("""solver.petsc="-a 1,2",'-b (',-c 3,""", ["-a 1,2", "-b (", "-c 3", ""]),
        ('report."a=b"={ min = "u" },{ value = "u", at = [0, 1] }', ['{ min = "u" }', '{ value = "u", at = [0, 1] }']),
    ],
)
def test_values_split_at_commas_outside_brackets_and_quotes(text, labels):
    assert list(parse_sweep(text).values) == labels


def test_a_file_gives_labelled_values(tmp_path):
    path = tmp_path / "list.txt"
    path.write_text("# solvers\r\n\r\nCG, plain = -ksp_type cg\r\nequal = x == y\r\n", encoding="utf-16")
    assert parse_sweep(f"key=@{path}").values == {"CG, plain": "-ksp_type cg", "equal": "x == y"}
    path.write_text("a = 1\n-ksp_type cg\n")
    with pytest.raises(InputError, match="line 2"):
        parse_sweep(f"key=@{path}")


@pytest.mark.parametrize(
    "words, cause",
    [
        ("--vary mesh.refin=1,2", "refine"),
        ("--vary fields.u.degree=1,2,99", "fields.u.degree=99"),
        ("--vary mesh.refine", "KEY=A,B"),
        ("--vary mesh.refine=", "no values"),
        ("--vary mesh.refine=1,1", "twice"),
        ("--vary mesh.refine=1 --vary mesh.refine=2", "twice"),
        ("--vary solver.rtol=0.001,1e-3", "the same"),
        ("--vary mesh.cells=[1,2", "closing ]"),
        ("--vary mesh.cells=1,2]", "no partner"),
        ("--vary mesh.refine=@absent", "absent"),
        ("--set mesh={file='absent.msh'}", "absent.msh"),
        ("--ranks 0,1", "whole numbers"),
        ("--repeat 0", "whole number"),
        ("--weak", "--ranks"),
        ("--launcher mpirun", "{ranks}"),
        ("--launcher absent-{ranks}", "not found"),
        ("--account mine", "--batch"),
        ("--batch slurm --time 30", "HH:MM:SS"),
        ("--batch slurm --time 00:01:00 --warning 60", "more time"),
        ("--batch pbs --directive exclusive", "option"),
        ("--collect", "study.json"),
        ("--output case.toml/study", "cannot write"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(study, capsys, words, cause):
    study(*words.split(), status=2)
    assert cause in capsys.readouterr().err
    assert not study.calls() and not Path("case.study").exists()


@pytest.mark.parametrize(
    "cells, ranks, grown",
    [((3,), 6, (18,)), ((2, 2), 2, (4, 2)), ((1, 5), 4, (2, 10)), ((1, 1, 1), 48, (3, 4, 4)), ((2, 2), 1, (2, 2))],
)
def test_weak_scaling_multiplies_a_box(cells, ranks, grown):
    assert grow(MeshSpec(shape="box", cells=cells), ranks, len(cells)).cells == grown


def test_weak_scaling_refines_other_meshes():
    assert [grow(MeshSpec(shape="ball", refine=1), ranks, 3).refine for ranks in (1, 7, 8, 63, 64)] == [1, 1, 2, 2, 3]
