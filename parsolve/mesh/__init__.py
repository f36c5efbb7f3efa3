"""Shapes, mesh files, partitioning, refinement and point location."""
