"""Command-line words that several verbs take."""

import argparse
import itertools
import re
from pathlib import Path


def parse_with_petsc_words(parser: argparse.ArgumentParser, words: list[str]) -> argparse.Namespace:
    """Sets PETSc's words aside as `petsc_words`: argparse would take them for bundles of one-letter options."""
    ours: list[str] = []
    petsc: list[str] = []
    for previous, word in itertools.pairwise(["", *words]):
        if ours[-1:] == [previous] == ["--directive"]:
            ours[-1] += f"={word}"
        elif _is_petsc_option(word) or (petsc[-1:] == [previous] and _is_petsc_value(previous, word)):
            petsc.append(word)
        else:
            ours.append(word)
    return parser.parse_args(ours, argparse.Namespace(petsc_words=petsc))


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of the case")


def duration(text: str) -> int:
    """In seconds. Slurm and PBS read the shorter forms differently, so they are refused."""
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text)):
        raise argparse.ArgumentTypeError(f"expected HH:MM:SS or DAYS-HH:MM:SS, not '{text}'")
    return sum(int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True))


def _is_petsc_option(word: str) -> bool:
    return bool(re.fullmatch(r"-[A-Za-z]\S*", word)) and word != "-h"


def _is_petsc_value(option: str, word: str) -> bool:
    return _is_petsc_option(option) and not word.startswith("--") and not word.endswith(".toml") and word != "-h"
