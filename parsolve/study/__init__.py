"""Sweeps, scaling studies and batch scripts."""
