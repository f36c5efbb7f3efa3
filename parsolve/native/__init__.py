"""Compiling C at run time, caching it and calling it."""
