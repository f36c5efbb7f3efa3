"""`parsolve study`: sweeps and scaling studies, run here or as batch jobs."""

import argparse
import os
import re
import shlex
from collections import Counter
from pathlib import Path

from parsolve.cli.words import duration, parse_with_petsc_words
from parsolve.errors import InputError, Stopped
from parsolve.parallel.launch import launched_ranks
from parsolve.study import batch, launching
from parsolve.study.display import print_table
from parsolve.study.planning import Plan, Request, make_plan, write_plan
from parsolve.study.records import TABLE_FILE, Study, load_study
from parsolve.study.schedulers import LAUNCHERS, Resources, clock
from parsolve.study.sweeps import parse_ranks, parse_sweep
from parsolve.study.table import gather, write_table

JOB_OPTIONS = ("time", "warning", "ranks_per_node", "nodes", "account", "queue", "directive", "prologue", "requeues")
parse = parse_with_petsc_words


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Words with one dash, such as -ksp_type cg, go to PETSc in every run."
    add = parser.add_argument
    add("case", nargs="?", type=Path, metavar="CASE", help="the case file")
    add("--vary", action="append", default=[], metavar="KEY=A,B", help="values of a key; KEY=@FILE reads a list")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key in every run")
    add("--ranks", metavar="1,2,4", help="the rank counts (1)")
    add("--weak", action="store_true", help="grow the mesh with the ranks")
    add("--repeat", type=count, default=1, metavar="N", help="time each run N times, and keep the fastest")
    add("--launcher", metavar="WORDS", help="such as 'srun -n {ranks}' ($PARSOLVE_LAUNCHER, or mpirun)")
    add("--output", type=Path, metavar="DIR", help="the study's folder (the case's name with .study)")

    jobs = parser.add_argument_group("batch jobs")
    add = jobs.add_argument
    add("--batch", choices=LAUNCHERS, help="write a job script for each run, and start nothing")
    add("--collect", action="store_true", help="make the table and plots from what the jobs have left")
    add("--time", type=duration, metavar="HH:MM:SS", help="each job's time limit (01:00:00)")
    add("--warning", type=count, metavar="SECONDS", help="stop this long before it (a tenth, at most 300)")
    placement = jobs.add_mutually_exclusive_group()
    placement.add_argument("--ranks-per-node", type=count, metavar="N", help="at most this many ranks on a node")
    placement.add_argument("--nodes", type=count, metavar="N", help="spread each run over this many nodes")
    add("--account", help="the account to charge")
    add("--queue", "--partition", help="the queue or partition")
    add("--directive", action="append", metavar="WORDS", help="one more line for the scheduler")
    add("--prologue", type=Path, metavar="FILE", help="shell lines to run first, such as 'module load'")
    add("--requeues", type=count_from_zero, metavar="N", help="how often a job may queue itself again (10)")


def count(text: str, least: int = 1) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) < least:
        raise argparse.ArgumentTypeError(f"expected a whole number from {least}, not '{text}'")
    return int(text)


def count_from_zero(text: str) -> int:
    return count(text, least=0)


def execute(options: argparse.Namespace) -> int:
    if launched_ranks() > 1:
        raise InputError("a study starts the launcher itself. Start it alone, and give --ranks.")
    if options.case is None and not (options.collect and options.output):
        raise InputError("name the case file; see 'parsolve study --help'")
    folder = (options.output or Path(f"{options.case.stem}.study")).absolute()
    if options.collect:
        report(folder, load_study(folder))
    elif options.batch:
        write_jobs(folder, options)
    else:
        run_here(folder, options)
    return 0


def run_here(folder: Path, options: argparse.Namespace) -> None:
    for name in JOB_OPTIONS:
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for job scripts. Add --batch slurm or --batch pbs.")
    chosen = chosen_launcher(options)
    launcher = chosen or (["mpirun", "-n", "{ranks}"] if options.ranks else [])
    launching.check_launcher(launcher)
    plan = plan_from(options, [chosen])
    with launching.locked(folder) as lock:
        write_plan(folder, plan)
        try:
            with launching.stopping_on_signals():
                for news in launching.run_study(folder, plan.study, launcher, lock):
                    print(news, flush=True)
        except launching.Signalled:
            report(folder, plan.study)
            raise Stopped("the study was interrupted. Give the same command to go on.") from None
        report(folder, plan.study)


def write_jobs(folder: Path, options: argparse.Namespace) -> None:
    asked = job_resources(options)
    launcher = chosen_launcher(options) or LAUNCHERS[options.batch].split()
    placement = [asked.scheduler, asked.ranks_per_node, asked.nodes, asked.queue, asked.directives, asked.prologue]
    plan = plan_from(options, [launcher, *placement])
    scripts = batch.job_scripts(folder, plan.study, asked, launcher)
    with launching.locked(folder):
        write_plan(folder, plan)
        batch.write_scripts(folder, scripts)
    place, submit = shlex.quote(str(folder)), "sbatch" if options.batch == "slurm" else "qsub"
    print(f"{len(scripts)} of {len(plan.study.runs)} runs need a job.")
    if scripts:
        print(f'Submit:  for job in {place}/jobs/*.sh; do {submit} "$job"; done')
    print(f"Gather:  parsolve study --collect --output {place}")


def chosen_launcher(options: argparse.Namespace) -> list[str] | None:
    text = options.launcher or os.environ.get("PARSOLVE_LAUNCHER")
    return launching.parse_launcher(text) if text else None


def plan_from(options: argparse.Namespace, conditions: list[object]) -> Plan:
    if options.weak and options.ranks is None:
        raise InputError("--weak needs the rank counts, such as --ranks 1,2,4.")
    request = Request(
        case=options.case,
        settings=options.set,
        sweeps=[parse_sweep(text) for text in options.vary],
        ranks=[1] if options.ranks is None else parse_ranks(options.ranks),
        weak=options.weak,
        repeat=options.repeat,
        petsc_words=options.petsc_words,
        conditions=conditions,
    )
    return make_plan(request)


def job_resources(options: argparse.Namespace) -> Resources:
    seconds = 3600 if options.time is None else options.time
    warning = options.warning or max(1, min(300, seconds // 10))
    if warning >= seconds:
        raise InputError(f"--time {clock(seconds)} leaves nothing after a --warning of {warning} s. Ask for more time.")
    try:
        prologue = options.prologue.read_text(errors="surrogateescape") if options.prologue else ""
    except OSError as error:
        raise InputError(f"--prologue {options.prologue}: {error.strerror}. Name a file of shell lines.") from None
    return Resources(
        scheduler=options.batch,
        seconds=seconds,
        warning=warning,
        ranks_per_node=options.ranks_per_node,
        nodes=options.nodes,
        account=options.account,
        queue=options.queue,
        directives=options.directive or (),
        prologue=prologue,
        requeues=10 if options.requeues is None else options.requeues,
    )


def report(folder: Path, study: Study) -> None:
    from parsolve.study.plots import plot_study  # Matplotlib is slow to import

    table = gather(folder, study)
    write_table(folder, table)
    print_table(folder, table)
    pictures = plot_study(folder)
    tally = Counter(row["status"] for row in table.rows.values())
    print(", ".join(f"{number} {status}" for status, number in tally.items()))
    print(f"In {folder}: {', '.join([TABLE_FILE, *(path.name for path in pictures)])}")
