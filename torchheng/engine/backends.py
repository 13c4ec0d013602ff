"""The choice of the back end that propagates a pulse."""

from torchheng.engine.eager import EagerPropagation
from torchheng.engine.propagation import Generators, Kind, Propagation


def prepare(generators: Generators) -> Propagation:
    """Make generators ready to be propagated many times, under different signals."""
    if generators.kind is Kind.GENERAL and len(generators.monomials) > 1:
        raise ValueError("only Hermitian generators can be expanded as power series")
    if generators.durations.device.type != "cpu":
        return EagerPropagation(generators)

    # Numba is imported only now, so that commands which train nothing start sooner.
    from torchheng.engine.compiled.qubit import QubitPropagation
    from torchheng.engine.compiled.sparse import SparsePropagation

    if generators.kind is Kind.SU2:
        return QubitPropagation(generators)
    return SparsePropagation(generators)
