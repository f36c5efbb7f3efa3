import shutil

import numpy as np
import pytest

from parsolve.study import plots
from parsolve.study.plots import figures
from parsolve.study.records import load_study
from parsolve.study.table import read_table


def curves(study, picture, panel):
    figure = dict(figures(read_table(study.folder, load_study(study.folder))))[picture]
    return {line.get_label(): line.get_xydata() for line in figure.axes[panel].lines}


def test_the_ideal_slope_follows_the_degree(study):
    study("--set", "fields.u.degree=3", "--vary", "mesh.refine=0,2")
    for panel, order in enumerate([4, 3]):
        (across, down), *_ = np.diff(np.log(curves(study, "convergence", panel)["ideal slope"]), axis=0)
        assert down / across == pytest.approx(order)


@pytest.mark.parametrize("words, ideal", [((), [10, 5]), (("--weak",), [20, 20])])
def test_the_ideal_time(study, words, ideal):
    study("--ranks", "2,4", *words)
    assert curves(study, "scaling", 0)["ideal"].T.tolist() == [[2, 4], ideal]


def test_pictures_are_redrawn_from_the_table_alone(study, monkeypatch):
    study.script({"report": {"$heat^$": 1.0}}, {"status": "diverged"}, {"crash": 1})
    study("--vary", "solver.petsc=-a $^$,-b", "--vary", "mesh.refine=0,1", "--ranks", "1,2")
    shutil.rmtree(study.folder / "runs")
    (study.folder / "convergence-in-time.png").touch()
    monkeypatch.setattr(plots, "figures", figures)
    written = plots.plot_study(study.folder)
    assert [path.stem for path in written] == ["convergence", "scaling", "reports", "costs"]
    assert sorted(study.folder.glob("*.png")) == sorted(written)
    assert all(path.stat().st_size > 10_000 for path in written)
