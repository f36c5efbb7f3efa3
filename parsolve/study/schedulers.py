"""What a job asks of Slurm or PBS, in the words of each."""

import math
import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from parsolve.errors import InputError

LAUNCHERS = {"slurm": "srun -n {ranks}", "pbs": "mpiexec -n {ranks}"}


class Resources(NamedTuple):
    scheduler: str
    seconds: int = 3600
    warning: int = 300  # seconds before the limit, by which the run is to stop
    ranks_per_node: int | None = None
    nodes: int | None = None
    account: str | None = None
    queue: str | None = None
    directives: Sequence[str] = ()
    prologue: str = ""
    requeues: int = 10


def directives(resources: Resources, name: str, ranks: int, log: Path, launcher: Sequence[str]) -> list[str]:
    """The lines that the scheduler reads at the head of a script."""
    quote: Callable[[str], str]
    if resources.scheduler == "slurm":
        prefix, quote = "#SBATCH", slurm_quote
        options = slurm_options(resources, name, ranks, log, signals=Path(launcher[0]).name == "srun")
    else:
        prefix, quote = "#PBS", shlex.quote
        options = pbs_options(resources, name, ranks, log)
    options += [split_directive(text) for text in resources.directives]
    for word in (word for words in options for word in words):
        if re.search(r"[\x00-\x1f]", word):
            raise InputError(f"{word!r} has a line break or control character, which no {prefix} line can hold.")
    return [" ".join([prefix, *map(quote, words)]) for words in options]


def slurm_options(resources: Resources, name: str, ranks: int, log: Path, signals: bool) -> list[list[str]]:
    options: dict[str, object] = {"job-name": name, "ntasks": ranks}
    if loads := node_loads(resources, ranks):
        options |= {"nodes": len(loads), "ntasks-per-node": loads[0]}
    options |= {"time": clock(resources.seconds), "account": resources.account, "partition": resources.queue}
    if signals:  # it goes to the job steps, and only srun's tasks are the ranks themselves
        options["signal"] = f"USR1@{resources.warning}"
    options |= {"output": slurm_file_pattern(log), "open-mode": "append"}
    return [[f"--{key}={value}"] for key, value in options.items() if value is not None] + [["--requeue"]]


def pbs_options(resources: Resources, name: str, ranks: int, log: Path) -> list[list[str]]:
    loads = node_loads(resources, ranks)
    counts = {load: loads.count(load) for load in set(loads)} or {1: ranks}
    chunks = "+".join(f"{counts[load]}:ncpus={load}:mpiprocs={load}" for load in sorted(counts, reverse=True))
    options = [["-N", name], ["-l", f"select={chunks}"], ["-l", f"walltime={clock(resources.seconds)}"]]
    if loads and not any("place=" in text for text in resources.directives):
        options.append(["-l", "place=scatter"])
    options += [[flag, value] for flag, value in (("-A", resources.account), ("-q", resources.queue)) if value]
    if ":" in str(log):
        raise InputError(f"PBS takes what comes before the ':' in {log} for a host. Choose another --output.")
    return [*options, ["-S", "/bin/bash"], ["-r", "y"], ["-j", "oe"], ["-o", str(log)]]


def node_loads(resources: Resources, ranks: int) -> list[int]:
    """The ranks on each node, the fullest first; empty if the scheduler is left to place them."""
    if resources.ranks_per_node:
        nodes = math.ceil(ranks / resources.ranks_per_node)
    elif resources.nodes:
        nodes = min(resources.nodes, ranks)
    else:
        return []
    return [ranks // nodes + (node < ranks % nodes) for node in range(nodes)]


def requeue_command(resources: Resources, script: Path) -> str:
    """PBS keeps qrerun for its operators, so there the script submits itself again."""
    return 'scontrol requeue "$SLURM_JOB_ID"' if resources.scheduler == "slurm" else shlex.join(["qsub", str(script)])


def slurm_quote(word: str) -> str:
    """sbatch is no shell: a backslash escapes within any quotes, and a bare # starts a comment."""
    if re.fullmatch(r"[\w@%+=:,./-]+", word, re.ASCII):
        return word
    return '"' + re.sub(r'(["\\])', r"\\\1", word) + '"'


def slurm_file_pattern(path: Path) -> str:
    """A backslash anywhere in the name turns off the % symbols, and is dropped unless it is doubled."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def split_directive(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"--directive {text}: {str(error).lower()}.") from None
    if not words or not words[0].startswith("-"):
        raise InputError(f"--directive {text}: expected an option of the scheduler, such as --directive=--exclusive.")
    return words


def clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
