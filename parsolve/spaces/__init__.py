"""Elements, numbering, constraints and transfer between meshes."""
