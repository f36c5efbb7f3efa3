import csv
import json
import shlex
import sys
from pathlib import Path

import pytest

from parsolve.cli.main import main
from parsolve.study import plots

CASE = """
[mesh]
shape = "box"
cells = [2, 2]
[fields.u]
flux = "grad(u)"
exact = "sin(pi*x) * sin(pi*y)"
manufactured = true
[[boundary]]
value = 0
"""


class Studies:
    """Gives `parsolve study` commands in a directory that holds case.toml."""

    def __init__(self):
        self.folder = Path("case.study")
        Path("case.toml").write_text(CASE)
        Path("calls.jsonl").touch()
        self.script()

    def __call__(self, *words, status=0):
        assert main(["study", "case.toml", *words]) == status
        return self.rows()

    def rows(self):
        table = self.folder / "study.csv"
        return list(csv.DictReader(table.read_text().splitlines(keepends=True))) if table.exists() else []

    def script(self, *turns):
        Path("script.json").write_text(json.dumps(turns))

    def calls(self):
        """The commands that the stand-in has had since this was last asked."""
        lines = Path("calls.jsonl").read_text().splitlines()
        Path("calls.jsonl").write_text("")
        return [json.loads(line) for line in lines]


@pytest.fixture
def real_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PARSOLVE_LAUNCHER", raising=False)
    monkeypatch.setenv("OMPI_MCA_rmaps_base_oversubscribe", "1")
    monkeypatch.setenv("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
    monkeypatch.setattr(plots, "figures", lambda table: ())  # drawing is slow, and has tests of its own
    return Studies()


@pytest.fixture
def study(real_study, monkeypatch):
    """With stand_in.py in place of the solver."""
    stand_in = [sys.executable, "-S", str(Path(__file__).with_name("stand_in.py"))]
    monkeypatch.setenv("PARSOLVE_LAUNCHER", shlex.join(stand_in) + " {ranks}")
    return real_study
