import os
import shlex
import subprocess
from pathlib import Path

import pytest

from parsolve.study.schedulers import slurm_file_pattern, slurm_quote

AWKWARD = """a b'c"d$(touch trap)`touch trap`;#&é{0}"""


@pytest.fixture
def submit(tmp_path):
    """Runs a script with bash, from elsewhere. What it asks of the scheduler goes to the file `asked`."""
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in "scontrol", "qsub":
        (tools / name).write_text(f'#!/bin/sh\necho {name} "$@" >>asked\n')
        (tools / name).chmod(0o755)
    environment = {"PATH": f"{tools}:{os.environ['PATH']}", "SLURM_JOB_ID": "17"}
    return lambda script: subprocess.run([script.absolute()], cwd=tools, env=environment).returncode


def scripts(study):
    return sorted(study.folder.glob("jobs/*.sh"))


def directives(script, prefix):
    return [shlex.split(line)[1:] for line in script.read_text().splitlines() if line.startswith(prefix)]


def test_slurm_directives(study, monkeypatch):
    monkeypatch.delenv("PARSOLVE_LAUNCHER")
    request = "--batch slurm --ranks 100 --ranks-per-node 48 --time 1-02:00:00 --account a --queue q"
    study(*request.split(), "--directive", "--mem 0")
    (script,) = scripts(study)
    found = {" ".join(words) for words in directives(script, "#SBATCH")}
    assert found > {"--ntasks=100", "--nodes=3", "--ntasks-per-node=34", "--time=26:00:00", "--signal=USR1@300"}
    assert found > {"--account=a", "--partition=q", "--requeue", "--open-mode=append", "--mem 0"}
    assert "srun -n 100 " in script.read_text()


def test_pbs_directives(study):
    study("--batch", "pbs", "--ranks", "7", "--nodes", "3", "--account", AWKWARD, "--directive", "-m abe")
    found = directives(*scripts(study), "#PBS")
    for words in ["-l", "select=1:ncpus=3:mpiprocs=3+2:ncpus=2:mpiprocs=2"], ["-A", AWKWARD], ["-m", "abe"]:
        assert words in found


def test_words_are_quoted_as_sbatch_reads_them():
    assert slurm_quote(r"""--account=a "b" c's \ #d""") == r'''"--account=a \"b\" c's \\ #d"'''
    assert slurm_file_pattern(Path("/100%j")) == "/100%%j"


def test_a_line_break_cannot_enter_a_directive(study):
    study("--batch", "slurm", "--account", "a\ntouch trap", status=2)
    assert not study.folder.exists()


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_jobs_are_written_run_and_collected(study, submit, scheduler):
    Path("modules.sh").write_text("echo ${HOME:-loaded} >prologue")
    study.folder = Path(AWKWARD)
    words = "--batch", scheduler, "--ranks", "1,4", "--repeat", "2", "--output", AWKWARD, "--prologue", "modules.sh"
    words += "-log_view", AWKWARD
    study(*words)
    one, four = scripts(study)
    assert not study.calls() and submit(one) == 0
    assert [AWKWARD in call for call in study.calls()] == [True, True] and Path("prologue").read_text() == "loaded\n"
    assert [row["status"] for row in study(*words, "--collect")] == ["converged", "waiting"]

    study(*words)
    assert scripts(study) == [four] and submit(four) == 0
    assert float(study("--collect", "--output", AWKWARD)[1]["solve_speedup"]) == 4
    assert not list(Path().rglob("trap"))


@pytest.mark.parametrize("scheduler, asked", [("slurm", "scontrol requeue 17"), ("pbs", "qsub {script}")])
def test_a_stopped_job_queues_itself_a_limited_number_of_times(study, submit, scheduler, asked):
    study("--batch", scheduler, "--repeat", "2", "--requeues", "1", "--time", "00:10:00", "--warning", "30")
    (script,) = scripts(study)
    study.script({}, {"status": "stopped"}, {"status": "stopped"})
    assert [submit(script) for _ in range(3)] == [0, 75, 0]
    assert Path("asked").read_text().splitlines() == [asked.format(script=script.absolute())]
    calls = study.calls()
    assert [Path(call[call.index("--output") + 1]).name for call in calls] == ["1", "2", "2", "2"]
    assert all("--resume" in call and call[-2] == "--walltime" and call[-1] <= "00:09:30" for call in calls)
    assert study("--collect")[0]["repeats"] == "1"  # the one that was resumed has no time


def test_a_job_that_fails_is_a_row(study, submit):
    study("--batch", "slurm")
    study.script({"crash": "srun: error: task 0: Killed"})
    assert submit(*scripts(study)) == 1 and not Path("asked").exists()
    (row,) = study("--collect")
    assert (row["status"], row["message"]) == ("failed", "srun: error: task 0: Killed")
