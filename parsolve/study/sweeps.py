"""Read what a study varies: `--vary KEY=A,B,...`, `--vary KEY=@FILE` and `--ranks`."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from parsolve.case.document import decode
from parsolve.case.overrides import SETTING, parse_value
from parsolve.errors import InputError

PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
CLOSING = {"(": ")", "[": "]", "{": "}"}


class Sweep(NamedTuple):
    key: str
    values: dict[str, str]  # as `--set` takes them, by their labels


def parse_sweep(text: str) -> Sweep:
    if not (found := SETTING.fullmatch(text)):
        raise InputError(f"--vary {text}: expected KEY=A,B,... or KEY=@FILE, such as mesh.refine=2,3,4.")
    key, listed = found[1].strip(), found[2].strip()
    place = f"--vary {key}"
    if listed.startswith("@"):
        values = read_labelled(Path(listed[1:]).expanduser(), place)
    else:
        values = [(label_of(value), value) for value in split_values(listed, place)] if listed else []
    if not values:
        raise InputError(f"{place}: there are no values. List them with commas between.")
    refuse_repeats((label for label, _ in values), place)
    return Sweep(key, dict(values))


def parse_ranks(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(re.fullmatch("[1-9][0-9]{0,8}", word) for word in words):
        raise InputError(f"--ranks {text}: expected whole numbers from 1 with commas between, such as 1,2,4.")
    refuse_repeats(words, "--ranks")
    return [int(word) for word in words]


def split_values(text: str, place: str) -> list[str]:
    """Splits at the commas that are outside brackets and quotes."""
    values = [""]
    awaited: list[str] = []
    for piece in PIECE.findall(text):
        if piece == "," and not awaited:
            values.append("")
            continue
        values[-1] += piece
        if piece in CLOSING:
            awaited.append(CLOSING[piece])
        elif awaited and piece == awaited[-1]:
            awaited.pop()
        elif piece in (*CLOSING.values(), '"', "'"):
            raise InputError(f"{place}: the {piece} in {values[-1]} has no partner. Add one, or quote the value.")
    if awaited:
        raise InputError(f"{place}: {values[-1]} lacks a closing {awaited[-1]}.")
    return [value.strip() for value in values]


def label_of(text: str) -> str:
    """A value as it was typed, but without the quotes around a string."""
    value = parse_value(text)
    return value if isinstance(value, str) else text


def read_labelled(path: Path, place: str) -> list[tuple[str, str]]:
    """The `LABEL = VALUE` lines of a file."""
    try:
        lines = decode(path.read_bytes(), path).splitlines()
    except OSError as error:
        raise InputError(f"{place}: cannot read the values in {path}: {error.strerror}.") from None
    values = []
    for number, line in enumerate(lines, start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            label, equals, value = line.partition("=")
            if not (equals and label.strip()):
                raise InputError(f"{path}, line {number}: expected LABEL = VALUE, such as 'CG = -ksp_type cg'.")
            values.append((label.strip(), value.strip()))
    return values


def refuse_repeats(words: Iterable[str], place: str) -> None:
    for word, count in Counter(words).items():
        if count > 1:
            raise InputError(f"{place}: '{word}' is listed twice. To time a run more than once, use --repeat.")
