"""The choice of the back end that propagates a pulse."""

from torchheng.engine.eager import EagerPropagation
from torchheng.engine.propagation import Generators, Kind, Propagation


def prepare(generators: Generators) -> Propagation:
    """Make generators ready to be propagated many times, under different signals."""
    if generators.kind is Kind.GENERAL and len(generators.monomials) > 1:
        raise ValueError("only Hermitian generators can be expanded as power series")
    return EagerPropagation(generators)
