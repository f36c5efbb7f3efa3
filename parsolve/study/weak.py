"""Grow a mesh with the number of ranks, for weak scaling. The case as written is the work of one rank."""

from msgspec.structs import replace

from parsolve.case.schema import MeshSpec


def grow(mesh: MeshSpec, ranks: int, dimension: int) -> MeshSpec:
    """A box gets `ranks` times its cells. Any other mesh is refined once for each whole factor of 2^dimension."""
    if mesh.shape != "box":
        return replace(mesh, refine=mesh.refine + (ranks.bit_length() - 1) // dimension)
    multipliers = [1] * dimension
    for factor in reversed(prime_factors(ranks)):  # the largest first, which keeps the axes most alike
        multipliers[multipliers.index(min(multipliers))] *= factor
    return replace(mesh, cells=tuple(count * times for count, times in zip(mesh.cells, multipliers, strict=True)))


def prime_factors(number: int) -> list[int]:
    """In rising order."""
    factors, candidate = [], 2
    while candidate * candidate <= number:
        if number % candidate:
            candidate += 1
        else:
            factors.append(candidate)
            number //= candidate
    return [*factors, number] if number > 1 else factors
