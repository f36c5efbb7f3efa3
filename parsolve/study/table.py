"""Gather the runs' summaries into a table, and keep it as study.csv."""

import csv
import io
from pathlib import Path
from typing import Any, NamedTuple

from parsolve.errors import InputError
from parsolve.results.steps import report_row
from parsolve.study.rates import NORMS, Row, add_rates, exact_fields, refinements
from parsolve.study.records import TABLE_FILE, Run, Study, write_text
from parsolve.study.scaling import PHASES, add_scaling
from parsolve.study.trials import SUCCESSES, Outcome, read_outcome, trials_of

COUNTS = ("ranks", "status", "cells", "dofs", "steps", "nonlinear_iterations", "linear_iterations")
COSTS = ("setup_seconds", "solve_seconds", "seconds", "output_seconds", "total_seconds", "memory_mb")
NOTES = ("operator", "preconditioner", "run", "message")
TEXTS = ("status", *NOTES)


class Table(NamedTuple):
    study: Study
    reports: list[str]  # the columns of the [report] entries
    rows: dict[str, Row]  # by the name of the run; what is not known is left out

    @property
    def columns(self) -> list[str]:
        return [*self.study.keys, *COUNTS, *COSTS, *self.reports, *derived_columns(self.study), *NOTES]


def derived_columns(study: Study) -> list[str]:
    suffixes = ["", *(f"_{refinement.suffix}" for refinement in refinements(study))]
    suffixes += ["_rate"] if len(suffixes) == 1 else []
    columns = [f"{field}_{norm}{suffix}" for field in exact_fields(study) for norm in NORMS for suffix in suffixes]
    if study.varies_ranks:
        columns += [f"{prefix}{name}" for prefix in PHASES.values() for name in ("speedup", "efficiency")]
    return [*columns, "repeats", "spread"] if study.repeat > 1 else columns


def gather(folder: Path, study: Study) -> Table:
    own = {*Table(study, [], {}).columns, "repeats", "spread"}
    errors = {f"{field}_{norm}" for field in exact_fields(study) for norm in NORMS}
    rows: dict[str, Row] = {}
    reports: Row = {}
    for run in study.runs:
        outcomes = [read_outcome(trial) for trial in trials_of(folder, study, run)]
        outcome = representative(outcomes)
        row = measurements(run, outcome) | timings(outcome, outcomes)
        if outcome.status in SUCCESSES:  # the last iterate of a failed solve is no result
            row |= (entries := results(outcome.summary, own - errors))
            reports |= {name: None for name in entries if name not in errors}
        rows[run.name] = {column: value for column, value in row.items() if value is not None}
    add_rates(study, rows)
    if study.varies_ranks:
        add_scaling(study, rows)
    return Table(study, list(reports), rows)


def representative(outcomes: list[Outcome]) -> Outcome:
    """The fastest repetition, which was disturbed least. But one that went wrong is not hidden by the others."""
    if wrong := [outcome for outcome in outcomes if outcome.status in ("diverged", "failed")]:
        return wrong[0]
    if timed := [outcome for outcome in outcomes if outcome.timed]:
        return min(timed, key=working_seconds)
    return outcomes[0]


def working_seconds(outcome: Outcome) -> float:
    return outcome.summary["seconds"]["setup"] + outcome.summary["seconds"]["solve"]


def measurements(run: Run, outcome: Outcome) -> Row:
    summary = outcome.summary
    row: Row = {key: summary.get(key) for key in ("cells", "dofs", "linear_iterations", "operator", "preconditioner")}
    row |= run.labels | {"ranks": run.ranks, "status": outcome.status, "run": run.name, "message": outcome.message}
    row["memory_mb"] = summary.get("memory_mb", {}).get("max")
    row["steps"] = outcome.n_steps or None
    if (steps := summary.get("steps")) and len(steps) >= outcome.n_steps:  # a long list has been thinned
        row["nonlinear_iterations"] = sum(max(len(step.get("residuals") or ()) - 1, 0) for step in steps)
    return row


def timings(outcome: Outcome, outcomes: list[Outcome]) -> Row:
    if not outcome.timed:
        return {"message": "resumed, and so not timed"} if outcome.status in SUCCESSES else {}
    seconds = outcome.summary["seconds"]
    row: Row = {f"{phase}_seconds": seconds[phase] for phase in ("setup", "solve", "output")}
    row["total_seconds"] = seconds["total"] - seconds["compile"]  # only the first run finds the cache cold
    row["seconds"] = working_seconds(outcome)
    repeats = [working_seconds(other) for other in outcomes if other.timed]
    return row | {"repeats": len(repeats), "spread": max(repeats) / min(repeats) - 1 if min(repeats) else None}


def results(summary: dict[str, Any], reserved: set[str]) -> Row:
    """The report and the errors, named as in report.csv. A name that the study has a use for gets a prefix."""
    row = report_row(0, {key: summary.get(key) for key in ("report", "errors")})
    entries = {name: value for name, value in row.items() if name not in report_row(0, {})}
    return {f"report_{name}" if name in reserved else name: value for name, value in entries.items()}


def write_table(folder: Path, table: Table) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, table.columns, extrasaction="ignore")
    writer.writeheader()
    writer.writerows(table.rows.values())
    write_text(folder / TABLE_FILE, text.getvalue())


def read_table(folder: Path, study: Study) -> Table:
    path = folder / TABLE_FILE
    rows: dict[str, Row] = {run.name: {} for run in study.runs}
    texts, known = {*TEXTS, *study.keys}, Table(study, [], {}).columns
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            for line in reader:
                row = {column: text if column in texts else float(text) for column, text in line.items() if text}
                rows[line["run"]].update(row)
            reports = [column for column in reader.fieldnames or () if column not in known]
    except FileNotFoundError:
        raise InputError(f"{path} is not there yet. Gather the results with 'parsolve study --collect'.") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} does not fit the study. Write it again with 'parsolve study --collect'.") from None
    return Table(study, reports, rows)
