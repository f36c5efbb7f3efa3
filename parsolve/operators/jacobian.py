"""The Jacobian without a matrix: what it needs at each point is stored, and products loop over the cells."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from mpi4py import MPI

from parsolve import timing
from parsolve.kernels.forms import Equations, Form
from parsolve.kernels.jacobian import JacobianKernels, jacobian_kernels
from parsolve.kernels.source import BATCH_MULTIPLE, Kernel
from parsolve.mesh.reference import TETRAHEDRON, TRIANGLE
from parsolve.native.routines import aligned_zeros
from parsolve.operators.discretization import Discretization, Piece
from parsolve.operators.loops import Loop, address
from parsolve.operators.residual import pieces_of
from parsolve.spaces.quadrature import cell_rule

_FLOAT_RANGE = 1e8  # how far from 1 the largest stored value may be, to leave room for lengths and their powers


class Term(NamedTuple):
    kernels: JacobianKernels
    piece: Piece
    stored: np.ndarray


class Jacobian:
    """Acts on the free unknowns: entries at `held` must be zero going in, and are zero coming out.

    In single precision it is `scale` times the true Jacobian, so that any units fit the range of a float.
    A `rough` one, for preconditioning, has no more quadrature points than keep it spectrally equivalent.
    """

    @timing.section("setup", "operator")
    def __init__(
        self,
        on: Discretization,
        equations: Equations,
        held: np.ndarray,
        dtype: type[np.floating] = np.float64,
        rough: bool = False,
    ) -> None:
        self.on, self.space, self.equations, self.held, self.dtype = on, on.space, equations, held, dtype
        self.scale = 1.0
        self.terms = []
        for form in equations.forms:
            for piece in pieces_of(on, form) if form.jacobian.couplings else ():
                piece = _with_fewest_points(on, form, piece) if rough else piece
                kernels = jacobian_kernels(form.jacobian, on.setting(piece))
                n_cells = -(-len(piece.cells) // BATCH_MULTIPLE) * BATCH_MULTIPLE
                self.terms.append(Term(kernels, piece, aligned_zeros(n_cells * kernels.n_stored, dtype)))

    def kernels(self, *uses: Literal["product", "diagonal", "matrix"]) -> list[Kernel]:
        """Those that these uses will need, for `compile_together`."""
        by_use = {
            "product": lambda kernels: kernels.product(self.dtype),
            "diagonal": lambda kernels: kernels.diagonal(self.dtype),
            "matrix": lambda kernels: kernels.cell_matrices,
        }
        return [kernel for own, *_ in self.terms for kernel in (own.linearize, *(by_use[use](own) for use in uses))]

    @timing.section("setup", "linearize")
    def linearize(self, scale: float | None = None) -> None:
        """At the discretisation's present state and constants. Without a `scale`, it finds one if it needs to."""
        self.scale = scale or self.scale
        options, largest = np.array([self.scale, self.dtype is np.float32]), np.zeros(1)
        for loop in self._linearize:
            loop(address(options), address(largest))
        if self.dtype is np.float32 and scale is None:
            size = self.on.comm.allreduce(largest[0], MPI.MAX)
            if 1e-300 < size < np.inf and not 1 / _FLOAT_RANGE < size * self.scale < _FLOAT_RANGE:
                self.linearize(1 / size)

    def apply(self, x: np.ndarray, y: np.ndarray) -> None:
        """Sets the owned entries of y. Both are local vectors."""
        y.fill(0)
        self.add_product(x, y)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """The entries of y beyond the owned ones must be zero, and are left in no useful state."""
        space, at_x, at_y = self.space, address(x), address(y)
        # Inner cells keep the processor busy while ghosts travel: half of them on the way in, half on the way out.
        space.begin_spread(x)
        for loop, half, _ in self._products:
            loop(at_x, at_y, 0, half)
        space.end_spread(x)
        for loop, _, inner in self._products:
            loop(at_x, at_y, inner)
        space.begin_collect(y)
        for loop, half, inner in self._products:
            loop(at_x, at_y, half, inner)
        space.end_collect(y)
        y[self.held] = 0

    @timing.section("setup", "diagonal")
    def diagonal(self) -> np.ndarray:
        """The owned entries, with 0 for held ones. Beside hanging nodes it is close, not exact."""
        space = self.space
        local = space.zeros(self.dtype)
        for loop in self._diagonals:
            loop(None, address(local))
        constraints = space.constraints
        shares = constraints.weights**2 * local[space.n_independent :][constraints.rows]
        if len(shares):
            local += np.bincount(constraints.columns, shares, len(local))
        space.halo.reduce(*space.split(local))
        local[self.held] = 0
        return local[: space.n_owned]

    @cached_property
    def _linearize(self) -> list[Loop]:
        return [Loop(kernels.linearize, self.on, piece, stored=stored) for kernels, piece, stored in self.terms]

    @cached_property
    def _products(self) -> list[tuple[Loop, int, int]]:
        def whole_batches(n_cells: int) -> int:
            return n_cells - n_cells % BATCH_MULTIPLE

        return [
            (
                Loop(kernels.product(self.dtype), self.on, piece, self.dtype, stored),
                whole_batches(piece.n_inner // 2),
                whole_batches(piece.n_inner),
            )
            for kernels, piece, stored in self.terms
        ]

    @cached_property
    def _diagonals(self) -> list[Loop]:
        return [
            Loop(kernels.diagonal(self.dtype), self.on, piece, self.dtype, stored)
            for kernels, piece, stored in self.terms
        ]


def _with_fewest_points(on: Discretization, form: Form, piece: Piece) -> Piece:
    """On a simplex, a product of two gradients has a degree two below that of the default rule."""
    block = on.mesh.blocks[piece.block]
    only_gradients = all(c.test.derivatives and c.trial.derivatives for c in form.jacobian.couplings)
    if (
        block.shape in (TRIANGLE, TETRAHEDRON)
        and only_gradients
        and form.boundary is None
        and not form.quadrature.nodes_of
    ):
        return piece._replace(rule=cell_rule(block.shape, 2 * on.degree - 2))
    return piece
