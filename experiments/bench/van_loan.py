"""The workloads' cost written by hand in JAX, by Van Loan's method.

A series in the errors acts as a block matrix, with a block row for each monomial. So each step is
the exponential of one block matrix, whose first block column is the Dyson series.
"""

from collections.abc import Callable
from itertools import product
from math import factorial
from typing import Any

import numpy as np

from experiments.bench.workloads import AMPLITUDE_ERROR, Workload

# The Taylor series has five groups of four terms. Degree 19 is exact for these amplitudes.
_GROUP_STARTS = (16, 12, 8, 4, 0)


def load_jax() -> tuple[Any, Any]:
    """JAX and its NumPy, in float64 on the CPU. Cases that do not need them never import them."""
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    return jax, jax.numpy


def error_count(work: Workload) -> int:
    """The detuning, and for one qubit the amplitude error too."""
    return 2 if work.qubits == 1 else 1


def score(jnp: Any, target: np.ndarray, unitary: Any, magnus: Any) -> Any:
    """1 − |Tr(V†U)|²/d² + Σ ‖Ω‖², for the target V, the propagator U and Magnus terms Ω."""
    overlap = jnp.vdot(target, unitary) / len(target)
    return 1 - (overlap * overlap.conj()).real + jnp.vdot(magnus, magnus).real


def _multiplications(work: Workload) -> dict[tuple[int, ...], np.ndarray]:
    """By each monomial's powers, the matrix that multiplies a truncated series by it."""
    all_powers = product(range(work.degree + 1), repeat=error_count(work))
    monomials = [powers for powers in all_powers if sum(powers) <= work.degree]
    matrices = {}
    for factor in monomials:
        matrix = np.zeros((len(monomials), len(monomials)))
        for column, powers in enumerate(monomials):
            raised = tuple(np.add(powers, factor))
            if raised in monomials:
                matrix[monomials.index(raised), column] = 1
        matrices[factor] = matrix
    return matrices


def _exponential(jnp: Any, matrix: Any) -> Any:
    """Paterson and Stockmeyer's form of the Taylor series, which takes seven products."""
    square = matrix @ matrix
    low_powers = [jnp.eye(len(matrix)), matrix, square, square @ matrix]
    fourth = square @ square
    total = None
    for start in _GROUP_STARTS:
        group = sum(term / float(factorial(start + k)) for k, term in enumerate(low_powers))
        total = group if total is None else group + fourth @ total
    return total


def _logarithm(dyson: Any, d: int, degree: int) -> Any:
    """The first block column of log(1 + D) = D − D²/2 + …, which holds the Magnus terms."""
    term = dyson[:, :d]
    magnus = term
    for k in range(2, degree + 1):
        term = -dyson @ term
        magnus = magnus + term / k
    return magnus


def van_loan_cost(work: Workload) -> Callable[[Any], Any]:
    """The workload's cost as a function of one pulse, (steps, 2 per qubit)."""
    jax, jnp = load_jax()
    drift, controls, detuning, target = work.operators()
    d = len(target)
    times = _multiplications(work)
    times_stacked = np.array(list(times.values()))
    if work.qubits == 1:
        gain = times[0, 0] + AMPLITUDE_ERROR * times[0, 1]
        times_detuning = times[1, 0]
    else:
        gain = times[(0,)]
        times_detuning = times[(1,)]
    # A step's exponent is fixed + Σ quadrature · driven.
    fixed = -1j * work.step * (np.kron(gain, drift) + np.kron(times_detuning, detuning))
    driven = -1j * work.step * np.array([np.kron(gain, control) for control in controls])

    def apply_step(column: Any, step: Any) -> tuple[Any, None]:
        return step @ column, None

    def cost(pulse: Any) -> Any:
        exponents = fixed + jnp.tensordot(pulse, driven, 1)
        steps = jax.vmap(lambda exponent: _exponential(jnp, exponent))(exponents)
        column, _ = jax.lax.scan(apply_step, jnp.eye(len(fixed), d, dtype=complex), steps)
        series = column.reshape(-1, d, d)
        # U₀†U = 1 + D is the propagator in the toggling frame.
        toggled = series[0].conj().T @ series[1:]
        dyson = jnp.einsum("mij,mab->iajb", times_stacked[1:], toggled).reshape(fixed.shape)
        magnus = _logarithm(dyson, d, work.degree)
        return score(jnp, target, series[0], magnus)

    return cost
