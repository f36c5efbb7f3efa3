"""Failures that a user can act on.

A `ParsolveError` is raised by every rank together (see `parsolve.failures`), so it is printed once and all
ranks leave in order. Any other exception is taken to be one rank's alone, and aborts the job.
"""


class ParsolveError(Exception):
    """Something outside the case went wrong: the disk is full, say, or there is no compiler."""

    exit_status = 1


class InputError(ParsolveError):
    """The case, the mesh or the command line is wrong. The message names the place and suggests a fix."""

    exit_status = 2


class SolveError(ParsolveError):
    """The solver did not converge, or met a value that is not finite."""

    exit_status = 3


class Stopped(ParsolveError):
    """The run was asked to stop early, and left a checkpoint."""

    exit_status = 75
