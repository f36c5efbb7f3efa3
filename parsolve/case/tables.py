"""Readers for tables and lists of tables."""

from collections.abc import Mapping
from typing import Any, get_type_hints

import msgspec

from parsolve.case import values
from parsolve.case.names import dotted, suggest
from parsolve.case.values import Reader
from parsolve.errors import InputError


def entries(value: Any, place: str) -> dict[str, Any]:
    """A table's keys and values. In a case built in Python, None stands for a key left out."""
    if not isinstance(value, Mapping):
        raise values.wrong(value, place, "a table of keys and values")
    return {str(key): item for key, item in value.items() if item is not None}


def record(kind: type[msgspec.Struct]) -> Reader:
    """A table with the keys of `kind`, each read by the reader that annotates it."""

    def read(value: Any, place: str) -> msgspec.Struct:
        given = entries(value, place)
        keys = {field.encode_name: field for field in msgspec.structs.fields(kind)}
        for key in given:
            if key not in keys:
                raise InputError(f"{dotted(place, key)}: unknown key. {suggest(key, keys)}")
        hints = get_type_hints(kind, include_extras=True)
        read_values = {}
        for key, field in keys.items():
            if key in given:
                read_values[field.name] = hints[field.name].__metadata__[-1](given[key], dotted(place, key))
            elif field.required:
                raise InputError(f"{dotted(place, key)}: missing. Add it to {f'[{place}]' if place else 'the case'}.")
        return kind(**read_values)

    return read


def named(read_key: Reader, read_item: Reader) -> Reader:
    """A table whose keys the user chooses."""

    def read(value: Any, place: str) -> dict[str, Any]:
        items: dict[str, Any] = {}
        for written, item in entries(value, place).items():
            if (key := read_key(written, place)) in items:
                raise InputError(f"{dotted(place, key)}: given twice. Remove one.")
            items[key] = read_item(item, dotted(place, key))
        return items

    return read


def listed(read_item: Reader) -> Reader:
    """An array of tables; one table alone is an array of one."""

    def read(value: Any, place: str) -> tuple[Any, ...]:
        items = values.as_list(value)
        return tuple(read_item(item, f"{place}.{n}") for n, item in enumerate([value] if items is None else items))

    return read
