import pytest

IN_TIME = "--set", "fields.u.capacity=1", "--set", "time={ end = 1, step = 0.5 }"


def column(rows, name):
    return [pytest.approx(float(row[name])) if row[name] else None for row in rows]


def test_rates_are_within_groups_and_from_coarse_to_fine(study):
    rows = study("--vary", "mesh.cells=[9,9],[2,2],[3,3]", "--vary", "fields.u.degree=1,3")
    assert column(rows, "u_l2_rate") == [2, 4, None, None, 2, 4]
    assert column(rows, "u_h1_rate") == [1, 3, None, None, 1, 3]
    assert "speedup" not in rows[0]


def test_no_rate_spans_two_dimensions(study):
    assert column(study("--vary", "mesh.cells=[2,2],[4,4,4],[8,8]"), "u_l2_rate") == [None, None, 2]


def test_rates_in_time(study):
    assert column(study(*IN_TIME, "--vary", "time.step=0.1,0.025"), "u_h1_rate") == [None, 2]
    rows = study(*IN_TIME, "--vary", "time.step=0.1,0.025", "--vary", "mesh.refine=0,1")
    assert column(rows, "u_h1_rate") == [None, 1, None, 1]
    assert column(rows, "u_h1_time_rate") == [None, None, 2, 2]


def test_a_run_that_fails_is_a_row_without_results(study):
    study.script({}, {"status": "diverged"}, {"crash": "parsolve: out of memory"}, {"ranks": 5})
    rows = study("--vary", "mesh.refine=0,1,2,3,4")
    assert [row["status"] for row in rows] == ["converged", "diverged", "failed", "failed", "converged"]
    assert column(rows, "u_l2") == [1 / 4, None, None, None, 1 / 1024]
    assert column(rows, "u_l2_rate") == [None, None, None, None, 2]
    assert column(rows, "linear_iterations") == [12, 12, None, None, 12]
    assert rows[2]["message"] == "out of memory" and "5 ranks, not 1" in rows[3]["message"]


def test_strong_scaling_is_against_the_fewest_ranks(study):
    rows = study("--ranks", "6,2", "--vary", "mesh.refine=0,1")
    assert column(rows, "solve_speedup") == [3, 1] * 2 and column(rows, "solve_efficiency") == [1, 1] * 2
    assert column(rows, "setup_efficiency") == [1 / 3, 1] * 2
    assert column(rows, "speedup") == [2.5 / 1.5, 1] * 2 and column(rows, "efficiency") == [2.5 / 4.5, 1] * 2


@pytest.mark.parametrize("mesh, cells", [("{shape='box', cells=[2,2]}", [4, 8, 16]), ("{shape='disk'}", [5, 5, 20])])
def test_weak_scaling_counts_the_work(study, mesh, cells):
    rows = study("--ranks", "1,2,4", "--weak", "--set", f"mesh={mesh}")
    assert column(rows, "cells") == cells
    assert column(rows, "solve_efficiency") == [1, 1, 1] and column(rows, "setup_efficiency") == [1, 1 / 2, 1 / 4]


def test_the_fastest_repetition_counts(study):
    study.script({"slow": 3}, {}, {"slow": 2})
    rows = study("--repeat", "3")
    assert column(rows, "solve_seconds") == [12] and column(rows, "total_seconds") == [16.5]
    assert column(rows, "repeats") == [3] and column(rows, "spread") == [1.5]


def test_a_failed_repetition_is_not_hidden(study):
    study.script({}, {"crash": 9})
    assert study("--repeat", "3")[0]["status"] == "failed" and len(study.calls()) == 2


def test_report_entries_keep_clear_of_other_columns(study, capsys):
    study.script({"report": {"status": 1.5, "u_l2": 2.5, "[red]force, x": [3.5, None]}})
    (row,) = study()
    assert (row["status"], row["report_status"], row["u_l2"], row["report_u_l2"]) == ("converged", "1.5", "0.25", "2.5")
    assert (row["[red]force, x_0"], row["[red]force, x_1"]) == ("3.5", "")
    assert "[red]force, x_0" in capsys.readouterr().out


def test_iterations_are_not_summed_over_a_thinned_list(study):
    study.script({"steps": 3})
    (row,) = study()
    assert (row["steps"], row["nonlinear_iterations"], row["linear_iterations"]) == ("3", "", "18")
