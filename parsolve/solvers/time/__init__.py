"""Time stepping: the schemes, their stability and step control, all driven by PETSc's TS."""
