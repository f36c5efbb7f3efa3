"""Finds the groups that a case names."""

import unicodedata
from collections.abc import Iterable, Sequence

from parsolve.case.names import suggest
from parsolve.errors import InputError
from parsolve.mesh.roots import Catalogue, Group


def find_regions(catalogue: Catalogue, wanted: Iterable[str | int], place: str) -> list[int]:
    return [k for label in wanted for k in _find(label, place, "region", catalogue.regions, catalogue.boundaries)]


def find_boundaries(catalogue: Catalogue, wanted: Iterable[str | int], place: str) -> list[int]:
    return [k for label in wanted for k in _find(label, place, "boundary", catalogue.boundaries, catalogue.regions)]


def _find(label: str | int, place: str, kind: str, groups: Sequence[Group], others: Sequence[Group]) -> list[int]:
    if found := _matches(label, groups, place):
        return found
    if _matches(label, others, place):
        advice = f"It is a {'region of cells' if kind == 'boundary' else 'boundary'}. "
    else:
        advice = "" if groups else f"It has no {kind} groups at all; select by a condition on x, y and z instead. "
    choices = suggest(label, [group.label for group in groups]) if groups else ""
    raise InputError(f"{place}: the mesh has no {kind} '{label}'. {advice}{choices}".rstrip())


def _matches(label: str | int, groups: Sequence[Group], place: str) -> list[int]:
    """A bare number is a number first and text is a name first; failing both, letter case is overlooked."""
    text = str(label).strip()
    by_name = [k for k, group in enumerate(groups) if group.name in (text, label)]
    by_number = [k for k, group in enumerate(groups) if group.number is not None and str(group.number) == text]
    if found := (by_number or by_name) if isinstance(label, int) else (by_name or by_number):
        return found
    alike = [k for k, group in enumerate(groups) if group.name and _folded(group.name) == _folded(text)]
    if len(names := sorted({groups[k].label for k in alike})) > 1:
        raise InputError(f"{place}: '{label}' could be any of {', '.join(map(repr, names))}. Match its letter case.")
    return alike


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()
