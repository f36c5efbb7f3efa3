"""The residual, its Jacobian as a shell or a matrix, and other integrals over the mesh."""
