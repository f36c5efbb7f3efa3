"""SNES, KSP and TS set-up, and multigrid."""
