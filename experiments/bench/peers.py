"""The other libraries on each workload, with the fastest settings found for them. Runs in their own environment."""

from collections.abc import Callable
from itertools import product
from math import factorial
from typing import Any

import numpy as np

from experiments.bench import workloads as w
from experiments.bench.workloads import WORKLOADS, Workload, measure, serve, timed


def _jax() -> tuple[Any, Any]:
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    return jax, jax.numpy


def _score(jnp: Any, target: np.ndarray, unitary: Any, magnus: Any) -> Any:
    overlap = jnp.vdot(target, unitary) / len(target)
    return 1 - (overlap * overlap.conj()).real + jnp.vdot(magnus, magnus).real


def _van_loan_cost(work: Workload) -> Callable[[Any], Any]:
    """Each step is the exponential of one block matrix, whose first block column is the Dyson series."""
    jax, jnp = _jax()
    drift, controls, detuning, target = work.operators()
    powers = [
        p for p in product(range(work.degree + 1), repeat=3 - work.qubits) if sum(p) <= work.degree
    ]
    times = np.array(
        [[[np.array_equal(np.add(b, m), a) for b in powers] for a in powers] for m in powers], float
    )
    unit = dict(zip(powers, times, strict=True))
    gain = times[0] + w.AMPLITUDE_ERROR * unit.get((0, 1), 0)
    fixed = (
        -1j
        * work.step
        * (np.kron(gain, drift) + np.kron(unit[(1, 0)[: 3 - work.qubits]], detuning))
    )
    driven, d = (
        -1j * work.step * np.array([np.kron(gain, control) for control in controls]),
        len(target),
    )

    def exponential(
        a: Any,
    ) -> Any:  # degree 19 in seven products, which is exact for these amplitudes
        basis = [jnp.eye(len(a)), a, square := a @ a, square @ a]
        fourth, total = square @ square, None
        for start in range(16, -1, -4):
            part = sum(term / float(factorial(start + k)) for k, term in enumerate(basis))
            total = part if total is None else part + fourth @ total
        return total

    def cost(pulse: Any) -> Any:
        steps = jax.vmap(exponential)(fixed + jnp.tensordot(pulse, driven, 1))
        column = jax.lax.scan(
            lambda y, step: (step @ y, None), jnp.eye(len(fixed), d, dtype=complex), steps
        )[0]
        series = column.reshape(-1, d, d)
        dyson = jnp.einsum("mij,mab->iajb", times[1:], series[0].conj().T @ series[1:]).reshape(
            fixed.shape
        )
        term = magnus = dyson[:, :d]
        for k in range(2, work.degree + 1):
            term = -dyson @ term
            magnus = magnus + term / k
        return _score(jnp, target, series[0], magnus)

    return cost


def van_loan(name: str, count: str) -> dict[str, Any]:
    """Hand-written JAX. Mapping over the pulses beats vmap on a CPU."""
    jax, jnp = _jax()
    one, pulses = (
        jax.value_and_grad(_van_loan_cost(WORKLOADS[name])),
        jnp.asarray(WORKLOADS[name].pulses(int(count))),
    )
    batch = jax.jit(lambda x: jax.lax.map(one, x))
    return measure(lambda: jax.block_until_ready(batch(pulses)))


def qiskit_dynamics(name: str, count: str) -> dict[str, Any]:
    """Dopri8, told where the pulse jumps, at the loosest tolerance that gives values and gradients to 1e-8."""
    jax, jnp = _jax()
    import diffrax
    from qiskit_dynamics.perturbation import solve_lmde_perturbation

    work = WORKLOADS[name]
    drift, controls, detuning, target = work.operators()

    def cost(pulse: Any, tolerance: Any) -> Any:
        steps = -1j * work.step * (drift + jnp.tensordot(pulse, controls, 1))

        def generator(t: Any) -> Any:
            return steps[jnp.clip(t.astype(int), 0, work.steps - 1)]

        errors = [
            lambda t: jnp.asarray(-1j * work.step * detuning),
            lambda t: w.AMPLITUDE_ERROR * generator(t),
        ]
        solution = solve_lmde_perturbation(
            errors[: 3 - work.qubits],
            [0.0, float(work.steps)],
            "magnus",
            expansion_order=work.degree,
            generator=lambda t: generator(jnp.asarray(t)),
            integration_method=diffrax.Dopri8(),
            stepsize_controller=diffrax.PIDController(
                tolerance, tolerance, jump_ts=jnp.arange(1.0, work.steps)
            ),
            max_steps=6 * work.steps,
            adjoint=diffrax.RecursiveCheckpointAdjoint(6 * work.steps),
        )
        return _score(jnp, target, solution.y[-1], solution.perturbation_data.data[:, -1])

    pulses = jnp.asarray(work.pulses(int(count)))
    exact = jax.jit(jax.vmap(jax.value_and_grad(_van_loan_cost(work))))(pulses)
    batch, first = jax.jit(jax.vmap(jax.value_and_grad(cost), (0, None))), None
    for tolerance in 10 ** np.arange(-7, -12.1, -0.5):
        found, seconds = timed(lambda: jax.block_until_ready(batch(pulses, tolerance)))  # noqa: B023
        first = first or seconds
        if all(
            jnp.linalg.norm(a - b) < 1e-8 * jnp.linalg.norm(b)
            for a, b in zip(found, exact, strict=True)
        ):
            break
    return measure(lambda: jax.block_until_ready(batch(pulses, tolerance))) | {"first": first}


def noise() -> dict[str, Any]:
    """Timed on 200 frequencies. The results are from 6,000, which the agreement to 1e-8 takes."""
    import filter_functions as ff

    work = WORKLOADS["W1"]
    x, y = w.DRIVE * work.pulses(1)[0].T

    def evaluate(omega: np.ndarray) -> list[Any]:
        pulse = ff.PulseSequence(
            [[w.X, x, "x"], [w.Y, y, "y"]],
            [[w.Z, np.ones(work.steps), "z"]],
            [work.step] * work.steps,
        )
        spectrum = 4 * w.NOISE_STD**2 * w.NOISE_RATE / (w.NOISE_RATE**2 + omega**2)
        value = ff.infidelity(pulse, spectrum, omega, cache_intermediates=True)
        return [value, w.DRIVE * ff.gradient.infidelity_derivative(pulse, spectrum, omega)]

    timing = measure(lambda: evaluate(np.linspace(0, 2, 200)))
    return timing | {"results": [part.tolist() for part in evaluate(np.linspace(0, 54, 6000))]}


def scoring_dynamiqs() -> dict[str, Any]:
    """One sample at a time under lax.map, which beats the library's own batching."""
    jax, jnp = _jax()
    import dynamiqs as dq

    dq.set_precision("double")
    dq.set_progress_meter(False)
    work = WORKLOADS["W1"]
    edges, (x, y) = work.step * np.arange(work.steps + 1), w.DRIVE * work.pulses(1)[0].T

    def fidelity(sample: tuple[Any, Any]) -> Any:
        gain = 1 + sample[0]
        hamiltonian = (
            dq.pwc(edges, gain * x, w.X)
            + dq.pwc(edges, gain * y, w.Y)
            + dq.constant(sample[1] * w.Z)
        )
        unitary = dq.sepropagator(
            hamiltonian, edges[[0, -1]], method=dq.method.Expm()
        ).final_propagator.to_jax()
        return (abs(jnp.vdot(w.HADAMARD, unitary)) ** 2 + 2) / 6

    batch, samples = jax.jit(lambda s: jax.lax.map(fidelity, s)), w.ensemble()
    return measure(lambda: [jax.block_until_ready(batch(samples))])


def scoring_numpy() -> dict[str, Any]:
    """The closed form of a rotation, applied to the first column of the propagator."""
    work, (errors, detunings) = WORKLOADS["W1"], w.ensemble()
    drives, gain, z = (
        w.DRIVE * work.step * (work.pulses(1)[0] @ [1, 1j]),
        1 + errors,
        detunings * work.step,
    )

    def fidelities() -> list[np.ndarray]:
        up, down = np.ones(w.SAMPLES, complex), np.zeros(w.SAMPLES, complex)
        for drive in drives:
            angle = np.sqrt((gain * abs(drive)) ** 2 + z * z)
            sinc = np.sin(angle) / angle
            keep, flip = np.cos(angle) - 1j * (sinc * z), -1j * drive * (sinc * gain)
            up, down = keep * up - flip.conj() * down, flip * up + keep.conj() * down
        return [((up.imag + down.imag) ** 2 + 1) / 3]

    return measure(fidelities)


def solve() -> dict[str, Any]:
    """L-BFGS-B on amplitude and phase, which keeps the same limit as ours."""
    jax, jnp = _jax()
    from scipy.optimize import minimize

    work = WORKLOADS["W1"]
    cost, n = _van_loan_cost(work), work.steps
    polar = jax.jit(
        jax.value_and_grad(
            lambda v: cost(v[:n, None] * jnp.stack([jnp.cos(v[n:]), jnp.sin(v[n:])], 1))
        )
    )
    first, runs = timed(lambda: polar(np.zeros(2 * n)))[1], []

    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun < w.SOLVED:
            raise StopIteration

    def attempt(start: np.ndarray) -> float:
        options, bounds = (
            {"ftol": 0, "gtol": 0, "maxiter": 3000, "maxfun": 10**6},
            [(-1, 1)] * n + [(None, None)] * n,
        )
        arguments = {
            "jac": True,
            "method": "L-BFGS-B",
            "bounds": bounds,
            "callback": stop,
            "options": options,
        }
        return minimize(
            lambda v: tuple(map(np.asarray, polar(v))),
            np.r_[abs(start), np.angle(start)],
            **arguments,
        ).fun

    for pulse in work.pulses(len(w.SEEDS)):
        runs.append(timed(lambda: attempt(pulse @ [1, 1j])))  # noqa: B023
    return {
        "first": first,
        "seconds": float(np.median([t for _, t in runs])),
        "solved": sum(int(c < w.SOLVED) for c, _ in runs),
    }


if __name__ == "__main__":
    serve(
        {
            case.__name__: case
            for case in (van_loan, qiskit_dynamics, noise, scoring_dynamiqs, scoring_numpy, solve)
        }
    )
