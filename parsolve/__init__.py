"""A parallel finite-element solver: an equation and a mesh in, a solution out."""

from parsolve.errors import InputError, ParsolveError, SolveError, Stopped
from parsolve.version import __version__

__all__ = ["InputError", "ParsolveError", "SolveError", "Stopped", "__version__"]
