"""One adaptation: mark cells by their error indicators, make the new mesh, and carry vectors over to it."""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parsolve import timing
from parsolve.case.schema import AdaptSpec
from parsolve.mesh.adaptation import merge, settle, split
from parsolve.mesh.migration import rebalance
from parsolve.operators.discretization import Discretization
from parsolve.parallel.selection import values_at
from parsolve.simulation.sizes import require_room
from parsolve.spaces.space import Space
from parsolve.spaces.transfer import Transfer

_TIE = 1e-4
"""Indicators this close count as equal. Round-off and inexact solves, which vary with the ranks, are well below it."""
_MOST_TRIES_TO_FIT = 8


class Adapted(NamedTuple):
    on: Discretization
    vectors: dict[str, np.ndarray]
    is_capped: bool
    """Whether `max_dofs` held the refinement back."""


@timing.section("setup", "adapt")
def adapt(
    on: Discretization, indicators: np.ndarray, spec: AdaptSpec, vectors: dict[str, np.ndarray]
) -> Adapted | None:
    """`vectors` are owned entries. None if the mesh stays as it is."""
    mesh, comm, growth = on.mesh, on.comm, 2**on.mesh.dimension - 1
    share = spec.refine if spec.tolerance is None or total_error(comm, indicators) > spec.tolerance else 0.0
    affordable = np.inf if spec.max_dofs is None else max(spec.max_dofs / on.space.n_dofs - 1, 0) / growth
    is_capped = share > affordable
    if is_capped:
        share = min(share, affordable + spec.coarsen / (growth + 1))
    for attempt in range(_MOST_TRIES_TO_FIT + 1):
        refine, coarsen = settle(mesh, *mark(comm, indicators, share, spec.coarsen))
        n_refined, n_coarsened = (comm.allreduce(int(chosen.sum())) for chosen in (refine, coarsen))
        if not n_refined and not n_coarsened:
            return None
        require_room(on.case, {mesh.blocks[0].shape: mesh.n_cells + growth * n_refined}, comm, "adapt")
        between = merge(mesh, coarsen) if n_coarsened else mesh
        still_there = ~coarsen | (mesh.cells.child_number == 0)
        new = Discretization(on.derivation, rebalance(split(between, refine[still_there])), on.constants)
        if spec.max_dofs is None or new.space.n_dofs <= spec.max_dofs or not n_refined:
            break
        is_capped, share = True, share * 0.6 * (attempt < _MOST_TRIES_TO_FIT - 1)
    middle = Space(between, on.fields) if n_coarsened else on.space
    down, up = Transfer(on.space, middle) if n_coarsened else None, Transfer(new.space, middle)
    moved = {}
    for name, vector in vectors.items():
        old, fine = on.space.zeros(), new.space.zeros()
        old[: len(vector)] = vector
        up.prolong(down.inject(on.space.spread(old)) if down else old, fine)
        moved[name] = fine[: new.space.n_owned]
    return Adapted(new, moved, is_capped)


def total_error(comm: MPI.Intracomm, indicators: np.ndarray) -> float:
    return float(np.sqrt(comm.allreduce((indicators**2).sum())))


def mark(comm: MPI.Intracomm, indicators: np.ndarray, refine: float, coarsen: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells with the largest and the smallest indicators, in these shares. A tie is refined, and not coarsened.

    Indicators that are round-off beside the largest are taken as zero: never refined, always coarsened.
    """
    n = comm.allreduce(len(indicators))
    n_refined, n_coarsened = min(math.ceil(refine * n - 1e-9), n), int(coarsen * n)
    # Non-negative doubles sort as their bit patterns do.
    positions = np.array([n - max(n_refined, 1), min(n_coarsened, n - 1), n - 1])
    high, low, largest = values_at(comm, np.sort(indicators).view(np.int64), positions).view(np.float64)
    negligible = indicators < 1e-9 * largest
    refined = (indicators >= high * (1 - _TIE)) & (n_refined > 0) & (~negligible | (n_refined == n))
    return refined, ((indicators < low * (1 - _TIE)) | negligible | (n_coarsened == n)) & (coarsen > 0) & ~refined
