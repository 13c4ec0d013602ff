"""The workloads' cost written by hand in JAX, by Van Loan's method.

A series in the errors acts as a block matrix, with a block row for each monomial. So each step is
the exponential of one block matrix, whose first block column is the Dyson series.
"""

import os
from collections.abc import Callable
from functools import cache, reduce
from itertools import product
from math import factorial
from typing import Any

import numpy as np

from experiments.bench.workloads import AMPLITUDE_ERROR, ONE, Workload, X, Y, Z

# The Taylor series has five groups of four terms. Degree 19 is exact for these amplitudes.
_GROUP_STARTS = (16, 12, 8, 4, 0)


@cache
def load_jax() -> tuple[Any, Any]:
    """JAX and its NumPy, in float64 on the CPU. Cases that do not need them never import them."""
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    # Matrices this small are not shared among threads, but separate devices do run at once.
    jax.config.update("jax_num_cpu_devices", len(os.sched_getaffinity(0)))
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


def _propagation(work: Workload) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """From one step's quadratures to its block matrix, and from all steps to U₀ and the Ω."""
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

    def step_of(quadratures: Any) -> Any:
        return _exponential(jnp, fixed + jnp.tensordot(quadratures, driven, 1))

    def apply_step(column: Any, step: Any) -> tuple[Any, None]:
        return step @ column, None

    def terms_of(steps: Any) -> tuple[Any, Any]:
        column, _ = jax.lax.scan(apply_step, jnp.eye(len(fixed), d, dtype=complex), steps)
        series = column.reshape(-1, d, d)
        # U₀†U = 1 + D is the propagator in the toggling frame.
        toggled = series[0].conj().T @ series[1:]
        dyson = jnp.einsum("mij,mab->iajb", times_stacked[1:], toggled).reshape(fixed.shape)
        magnus = _logarithm(dyson, d, work.degree)
        return series[0], magnus.reshape(-1, d, d)[1:]

    return step_of, terms_of


def van_loan_cost(work: Workload) -> Callable[[Any], Any]:
    """The workload's cost as a function of one pulse, (steps, 2 per qubit)."""
    jax, jnp = load_jax()
    *_, target = work.operators()
    step_of, terms_of = _propagation(work)
    return lambda pulse: score(jnp, target, *terms_of(jax.vmap(step_of)(pulse)))


def van_loan_jacobian(work: Workload) -> Callable[[Any], Any]:
    """From one pulse to the cost's residuals, and their Jacobian (rows, steps, 2 per qubit).

    Each step is differentiated forwards, once for all rows. Only the product is gone through
    backwards for each row, which is far quicker than `jacrev` of the whole.
    """
    jax, jnp = load_jax()
    *_, target = work.operators()
    d = len(target)
    special = target / np.linalg.det(target) ** (1 / d)
    words = list(product((ONE, X, Y, Z), repeat=work.qubits))[1:]
    paulis = np.array([reduce(np.kron, word) for word in words])
    step_of, terms_of = _propagation(work)

    def residuals_of(steps: Any) -> Any:
        """The Pauli components of V†U and of each Ω, without those that are always zero."""
        unitary, magnus = terms_of(steps)
        gate = jnp.einsum("pij,ji->p", paulis, special.conj().T @ unitary) / d
        terms = jnp.einsum("pij,mji->mp", paulis, magnus).imag / d**0.5
        gate_rows = [gate.imag] if d == 2 else [gate.real, gate.imag]
        return jnp.concatenate([*gate_rows, terms.ravel()])

    def linearize(pulse: Any) -> tuple[Any, Any]:
        steps = jax.vmap(step_of)(pulse)
        slopes = jax.vmap(jax.jacfwd(step_of))(pulse)
        residuals, backwards = jax.vjp(residuals_of, steps)
        (by_step,) = jax.vmap(backwards)(jnp.eye(len(residuals)))
        return residuals, jnp.einsum("rsij,sijq->rsq", by_step, slopes).real

    return linearize
