"""Print a study's table."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from parsolve.study.records import run_folder
from parsolve.study.table import Table, derived_columns
from parsolve.study.trials import SUCCESSES

HEADINGS = {"linear_iterations": "iterations", "setup_seconds": "set-up s", "solve_seconds": "solve s"}
ONLY_IN_CSV = ("setup_speedup", "solve_speedup", "output_speedup", "output_efficiency", "total_speedup", "repeats")


def print_table(folder: Path, table: Table) -> None:
    study, rows = table.study, list(table.rows.values())
    derived = [column for column in derived_columns(study) if column not in ONLY_IN_CSV]
    columns = ["ranks", "status", "dofs", *HEADINGS, *table.reports, *derived]
    columns = [*study.keys, *(column for column in columns if any(column in row for row in rows))]

    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column in columns:
        heading = HEADINGS.get(column, column.replace("_", "\n", 1) if column in derived else column)
        shown.add_column(Text(heading), justify="left" if column in (*study.keys, "status") else "right")
    for row in rows:
        cells = [Text(cell(column, row.get(column), column in derived)) for column in columns]
        shown.add_row(*cells, style=None if row["status"] in SUCCESSES else "red")
    # Never narrower than the table: Rich would cut digits off.
    width = Console(width=10_000).measure(shown).maximum
    Console(width=width).print(shown)

    for run, row in zip(study.runs, rows, strict=True):
        if row["message"]:
            print(f"{run.describe()}: {row['message']}\n    see {run_folder(folder, run)}")


def cell(column: str, value: object, derived: bool) -> str:
    if not isinstance(value, float):
        return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    if not derived:
        return f"{value:.3f}" if column in HEADINGS else f"{value:.7g}"
    if column.endswith(("efficiency", "spread")):
        return f"{value:.0%}"
    return f"{value:.2f}" if column.endswith(("rate", "speedup")) else f"{value:.3e}"
