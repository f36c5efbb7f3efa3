"""From equations to compiled C: derive, linearise, generate."""
