"""The outer loops: steady, adaptive, continuation and time."""
