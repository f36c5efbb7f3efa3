"""Start the runs of a study from this process, one at a time."""

import contextlib
import fcntl
import os
import shlex
import shutil
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from parsolve.errors import InputError
from parsolve.study.records import Study, write_text
from parsolve.study.trials import ANSWERS, CHECKPOINTS, SUCCESSES, Trial, read_outcome, run_words, trials_of

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Signalled(BaseException):
    """The study was told to stop."""

    def __init__(self, number: int) -> None:
        self.number = number


def parse_launcher(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"the launcher {text} cannot be split into words: {str(error).lower()}.") from None
    if not any("{ranks}" in word for word in words):
        raise InputError(f"the launcher '{text}' must say where the count goes, as in 'srun -n {{ranks}}'.")
    return words


def launcher_words(launcher: list[str], ranks: int) -> list[str]:
    return [word.replace("{ranks}", str(ranks)) for word in launcher]


def check_launcher(launcher: list[str]) -> None:
    if launcher and shutil.which(launcher[0]) is None:
        raise InputError(f"the launcher '{launcher[0]}' was not found. Name another: --launcher 'srun -n {{ranks}}'.")


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[IO[str]]:
    """Creates the folder, and keeps other studies out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("w")
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Choose another --output.") from None
    with lock:
        with contextlib.suppress(OSError):  # some parallel file systems have no locks
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                print(f"Waiting for the study or the run that is using {folder}", flush=True)
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    def stop(number: int, _frame: object) -> None:
        raise Signalled(number)

    previous = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def run_study(folder: Path, study: Study, launcher: list[str], lock: IO[str]) -> Iterator[str]:
    """Runs whatever has no answer yet, and yields a line of news after each.

    Repetitions go round by round, so that a slow spell of the machine does not fall on one run alone.
    """
    given_up: set[str] = set()
    rounds = zip(*(trials_of(folder, study, run) for run in study.runs), strict=True)
    trials = [trial for one_round in rounds for trial in one_round]
    for count, trial in enumerate(trials, start=1):
        run = trial.run
        if run.name in given_up:
            continue
        kept = read_outcome(trial).status in ANSWERS
        if not kept:
            launch(trial, [*launcher_words(launcher, run.ranks), *run_words(folder, study, run)], lock)
        status = read_outcome(trial).status
        if status not in SUCCESSES:
            given_up.add(run.name)
        yield f"[{count}/{len(trials)}] {run.describe()}: {status}{' (kept)' if kept else ''}"


def launch(trial: Trial, words: list[str], lock: IO[str]) -> None:
    words = [*words, "--output", str(trial.results)]
    trial.exit_file.unlink(missing_ok=True)
    trial.resumed_mark.unlink(missing_ok=True)
    if any((trial.results / name).exists() for name in CHECKPOINTS):
        trial.resumed_mark.touch()
    # Open MPI refuses root, but whoever started the study has made that choice.
    environment = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", **os.environ}
    with trial.log.open("a", encoding="utf-8", errors="surrogateescape") as log:
        print(f"==> {shlex.join(words)}", file=log, flush=True)
        # The run inherits the lock, and so still holds it if this process is killed.
        process = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment, pass_fds=[lock.fileno()]
        )
    try:
        exit_status = process.wait()
    except Signalled as signalled:
        with contextlib.suppress(subprocess.TimeoutExpired):  # a terminal has sent its Ctrl-C to the run as well
            process.wait(2 if signalled.number == signal.SIGINT else 0)
        process.send_signal(signalled.number)
        process.wait()
        raise
    write_text(trial.exit_file, f"{exit_status if exit_status >= 0 else 128 - exit_status}\n")
