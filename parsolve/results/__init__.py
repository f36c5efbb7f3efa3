"""What a run leaves behind: XDMF, VTU, checkpoints, tables and pictures."""
