"""Mesh files: each format's reader fills a `Listing`, and `build` turns that into checked `Roots`."""

from parsolve.mesh.files.reading import read_roots

__all__ = ["read_roots"]
