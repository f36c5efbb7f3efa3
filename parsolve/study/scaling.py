"""Speed-up and parallel efficiency, phase by phase."""

from collections.abc import Iterator

from parsolve.study.rates import Row
from parsolve.study.records import Study

# Each phase's name, and the prefix of its columns.
PHASES = {"set-up + solve": "", "set-up": "setup_", "solve": "solve_", "output": "output_", "total": "total_"}


def scaling_curves(study: Study, rows: dict[str, Row]) -> Iterator[tuple[str, list[Row]]]:
    """For each group of runs that differ only in their ranks: its name, and those that were timed, fewest first."""
    for name, runs in study.series(["ranks"]).items():
        if timed := [rows[run.name] for run in runs if rows[run.name].get("seconds")]:
            yield name, sorted(timed, key=lambda row: row["ranks"])


def work_ratio(study: Study, row: Row, base: Row) -> float:
    """Under weak scaling the cells are counted, since a refined mesh cannot grow just as the ranks do."""
    return row["cells"] / base["cells"] if study.weak else 1.0


def add_scaling(study: Study, rows: dict[str, Row]) -> None:
    for _, curve in scaling_curves(study, rows):
        base = curve[0]
        for row in curve:
            for prefix in PHASES.values():
                if (seconds := row.get(f"{prefix}seconds")) and (base_seconds := base.get(f"{prefix}seconds")):
                    speedup = work_ratio(study, row, base) * base_seconds / seconds
                    row[f"{prefix}speedup"] = speedup
                    row[f"{prefix}efficiency"] = speedup * base["ranks"] / row["ranks"]
