"""Finds which rows of vertex numbers stand for the same entity."""

import numpy as np


def entity_keys(*tables: np.ndarray) -> list[np.ndarray]:
    """An integer for each row of each table, equal for rows that hold the same vertices in any order."""
    rows = np.sort(np.concatenate(tables), axis=1)
    base = int(rows.max(initial=0)) + 1
    keys, limit = rows[:, 0], base
    for column in rows.T[1:]:
        if limit * base >= 2**63:
            keys, limit = np.unique(keys, return_inverse=True)[1], len(rows)
        keys, limit = keys * base + column, limit * base
    return np.split(keys, np.cumsum([len(table) for table in tables])[:-1])


def equal_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All `i` and `j` for which `left[i] == right[j]`."""
    order = np.argsort(right, kind="stable")
    first, last = (np.searchsorted(right[order], left, side=side) for side in ("left", "right"))  # type: ignore[call-overload]
    counts = last - first
    i = np.repeat(np.arange(len(left)), counts)
    return i, order[np.arange(len(i)) + np.repeat(last - np.cumsum(counts), counts)]
