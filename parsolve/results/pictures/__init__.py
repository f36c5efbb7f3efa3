"""Pictures of results, drawn with Matplotlib. Nothing here starts MPI or PETSc."""
