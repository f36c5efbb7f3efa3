"""Expand the sweeps into runs, and check the case of each before any is started."""

import functools
import itertools
import json
import math
import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from parsolve.case.reading import load_case, to_toml
from parsolve.case.schema import Case
from parsolve.errors import InputError
from parsolve.study.fingerprints import file_digest, fingerprint
from parsolve.study.records import Run, Study, case_file, save_study, write_text
from parsolve.study.sweeps import Sweep
from parsolve.study.trials import PROGRAM
from parsolve.study.weak import grow

MOST_RUNS = 10_000


class Request(NamedTuple):
    case: Path
    settings: Sequence[str] = ()
    sweeps: Sequence[Sweep] = ()
    ranks: Sequence[int] = (1,)
    weak: bool = False
    repeat: int = 1
    petsc_words: Sequence[str] = ()
    conditions: Sequence[object] = ()  # whatever else the times depend on, such as the launcher


class Plan(NamedTuple):
    study: Study
    cases: list[Case]


def make_plan(request: Request) -> Plan:
    """Every combination of the values, with the last key changing fastest and the ranks faster still."""
    keys = [sweep.key for sweep in request.sweeps]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"--vary {twice[0]} is given twice. List all its values in one.")
    if (count := len(request.ranks) * math.prod(len(sweep.values) for sweep in request.sweeps)) > MOST_RUNS:
        raise InputError(f"the study has {count:,} runs, and the limit is {MOST_RUNS:,}. Vary less at a time.")

    digest, dimension_of = functools.cache(file_digest), functools.cache(file_dimension)
    runs, cases = [], []
    for combination in itertools.product(*(sweep.values for sweep in request.sweeps)):
        labels = dict(zip(keys, combination, strict=True))
        base = load_variant(request, labels)
        degrees = {name: field.degree for name, field in base.fields.items() if field.exact is not None}
        dimension = base.mesh.dimension
        if base.mesh.file and (request.weak or degrees):
            dimension = dimension_of(base.mesh.file)
        for ranks in request.ranks:
            case = replace(base, mesh=grow(base.mesh, ranks, dimension)) if request.weak and dimension else base
            mark = fingerprint(case, request.petsc_words, [ranks, *request.conditions], digest)
            run = Run(
                name=folder_name(labels, ranks, mark),
                labels=labels,
                ranks=ranks,
                degrees=degrees,
                dimension=dimension,
                time_step=case.time.step if case.time else None,
                time_scheme=case.time.scheme if case.time else None,
            )
            runs.append(run)
            cases.append(case)
    refuse_twins(runs)
    study = Study(
        title=request.case.stem,
        keys=keys,
        weak=request.weak,
        repeat=request.repeat,
        petsc_words=list(request.petsc_words),
        runs=runs,
    )
    return Plan(study, cases)


def write_plan(folder: Path, plan: Plan) -> None:
    for run, case in zip(plan.study.runs, plan.cases, strict=True):
        write_text(case_file(folder, run), to_toml(case))
    save_study(folder, plan.study)


def load_variant(request: Request, labels: dict[str, str]) -> Case:
    varied = [f"{sweep.key}={sweep.values[labels[sweep.key]]}" for sweep in request.sweeps]
    try:
        case = load_case(request.case, [*request.settings, *varied])
    except InputError as error:
        raise InputError(f"{error}\nThe run with {', '.join(varied)} is at fault." if varied else str(error)) from None
    if case.mesh.file:  # one spelling, from whichever directory the study is started
        if not os.path.isfile(path := Path(case.mesh.file)):
            raise InputError(f"mesh.file: there is no file {path}. Give its path from the case's folder.")
        case = replace(case, mesh=replace(case.mesh, file=str(path.parent.resolve() / path.name)))
    return case


def file_dimension(file: str) -> int:
    """Asked of another process, since this one must not start MPI."""
    words = [*PROGRAM, "mesh", file, "--json"]
    done = subprocess.run(words, env=os.environ, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(done.stderr.strip().removeprefix("parsolve: ") or f"cannot read the mesh {file}.")
    return json.loads(done.stdout)["dimension"]


def folder_name(labels: dict[str, str], ranks: int, mark: str) -> str:
    """Such as degree-2_refine-4_n8_0123456789ab."""
    parts = [f"{key.rpartition('.')[2]}-{label}" for key, label in labels.items()]
    readable = "_".join(re.sub("[^A-Za-z0-9.]+", "-", part).strip("-.")[:30] for part in parts)[:90]
    return f"{readable}_n{ranks}_{mark}".lstrip("_")


def refuse_twins(runs: list[Run]) -> None:
    """Two equal cases mean that one key undid another, or that a value was spelled in two ways."""
    seen: dict[str, Run] = {}
    for run in runs:
        first = seen.setdefault(run.name.rpartition("_")[2], run)
        if first is not run:
            raise InputError(f"the runs with {first.describe()} and with {run.describe()} are the same. Drop one.")
