"""`parsolve plot`: PNG pictures of a run or a study."""

import argparse
from pathlib import Path

from parsolve.errors import InputError
from parsolve.results import names


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="the output of a run or a study; the pictures go there"
    )


def execute(options: argparse.Namespace) -> int:
    folder: Path = options.folder
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the output folder of a run or a study")
    if (folder / "study.csv").exists():
        from parsolve.study.plots import plot_study

        paths = plot_study(folder)
    elif any((folder / name).exists() for name in (names.SUMMARY, names.REPORT, names.XDMF, names.VTU, names.PVD)):
        from parsolve.results.pictures.run import plot_run

        paths = plot_run(folder)
    else:
        raise InputError(f"{folder} holds no results: it has no {names.SUMMARY}, {names.REPORT} or study.csv")
    print("\n".join(map(str, paths)) or f"Nothing to draw: {folder} has no fields, residuals or curves")
    return 0
