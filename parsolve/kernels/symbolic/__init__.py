"""The algebra, in SymPy. Only `kernels.derivation` imports it, and only when the cache has no answer."""
