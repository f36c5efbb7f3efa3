"""One repetition of a run: its command, its files, and how it ended.

A study on this machine and a job script leave the same files, so both are read here.
"""

import csv
import io
import json
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

from parsolve.results import names
from parsolve.study.records import Run, Study, case_file, run_folder

PROGRAM = (sys.executable, "-P", "-m", "parsolve")  # -P: a file in the user's directory is not a module
SUCCESSES = ("converged", "finished")
CHECKPOINTS = (names.CHECKPOINT, names.PREVIOUS_CHECKPOINT)
ANSWERS = (*SUCCESSES, "diverged")  # running it again would change nothing


class Outcome(NamedTuple):
    status: str  # that of the summary, or "failed" or "waiting"
    summary: dict[str, Any]
    message: str = ""
    timed: bool = False  # whether its seconds are those of one whole run that succeeded
    n_steps: int = 0


class Trial(NamedTuple):
    run: Run
    results: Path

    @property
    def log(self) -> Path:
        return self.results.with_suffix(".log")

    @property
    def exit_file(self) -> Path:
        """Holds the exit status, once there is one."""
        return self.results.with_suffix(".exit")

    @property
    def resumed_mark(self) -> Path:
        """Exists if its last start was from a checkpoint."""
        return self.results.with_suffix(".resumed")


def trials_of(folder: Path, study: Study, run: Run) -> list[Trial]:
    return [Trial(run, run_folder(folder, run) / str(number + 1)) for number in range(study.repeat)]


def run_words(folder: Path, study: Study, run: Run) -> list[str]:
    """The command of each rank, but for its --output. With no checkpoint, --resume starts afresh."""
    return [*PROGRAM, "run", str(case_file(folder, run)), *study.petsc_words, "--resume"]


def read_outcome(trial: Trial) -> Outcome:
    summary = read_summary(trial.results / names.SUMMARY)
    status, exit_status = summary.get("status"), read_text(trial.exit_file).strip()
    if summary and summary.get("ranks") != trial.run.ranks:
        advice = "Does the launcher belong to the MPI that parsolve uses?"
        return Outcome("failed", {}, f"it ran on {summary.get('ranks')} ranks, not {trial.run.ranks}. {advice}")
    if status in SUCCESSES and exit_status in ("", "0"):
        return Outcome(status, summary, timed=not trial.resumed_mark.exists(), n_steps=count_steps(trial))
    if status == "diverged" or (status == "stopped" and exit_status in ("", "75")):
        return Outcome(status, summary, last_complaint(trial.log), n_steps=count_steps(trial))
    if exit_status:
        return Outcome("failed", {}, last_complaint(trial.log) or f"exit status {exit_status}")
    return Outcome("waiting", {})


def is_pending(folder: Path, study: Study, run: Run) -> bool:
    """Whether there is more to run. A run that diverged is not repeated."""
    statuses = [read_outcome(trial).status for trial in trials_of(folder, study, run)]
    return "diverged" not in statuses and any(status not in ANSWERS for status in statuses)


def count_steps(trial: Trial) -> int:
    return len(list(csv.reader(io.StringIO(read_text(trial.results / names.REPORT))))[1:])


def read_summary(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def last_complaint(log: Path) -> str:
    """parsolve's own error, or else the launcher's, from the last start in the log."""
    text = re.split(r"(?m)^==> .*\n", read_text(log))[-1]
    if own := re.findall(r"(?m)^parsolve: (.*)", text):
        return own[-1]
    if boxed := re.findall(r"(?ms)^-{70,}\n(.*?)\n(?:\n|-{70,})", text):  # as Open MPI prints them
        return " ".join(boxed[-1].split())
    return text.strip().rpartition("\n")[2]
