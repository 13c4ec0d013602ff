"""The other libraries on each workload, with the fastest settings found for them.

This runs in their own environment. A case's arguments come from the command line, so they are text.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from experiments.bench.van_loan import (
    error_count,
    load_jax,
    score,
    van_loan_cost,
    van_loan_jacobian,
)
from experiments.bench.workloads import (
    AGREEMENT,
    AMPLITUDE_ERROR,
    DRIVE,
    HADAMARD,
    NOISE_RATE,
    NOISE_STD,
    SAMPLES,
    SEEDS,
    SOLVED,
    TURN_SECONDS,
    WORKLOADS,
    Workload,
    X,
    Y,
    Z,
    cost_and_gradient,
    ensemble,
    measure,
    median_time,
    serve,
    solving_summary,
    timed,
)

TOLERANCES = 10 ** np.arange(-7, -12.1, -0.5)  # of the ODE solver, loosest and so fastest first
SOLVER_STEPS = 6  # the most for each step of the pulse; the adjoint stores as many

# In rad/ns. The few are what a user would take, and the many are what the agreement takes.
TIMED_FREQUENCIES = np.linspace(0, 2, 200)
CHECKED_FREQUENCIES = np.linspace(0, 54, 6000)

# L-BFGS-B's own tests are off, so that it ends only when it is solved, stuck, or out of budget.
LBFGS_OPTIONS = {"ftol": 0, "gtol": 0, "maxiter": 3000, "maxfun": 10**6}


def _over_pulses(one_pulse: Callable[[Any], Any], pulses: np.ndarray) -> Callable[[], Any]:
    """A call for all pulses, by `lax.map` or `vmap`, whichever is quicker here.

    With several cores, each is a device of its own and takes an equal share at the same time.
    """
    jax, _ = load_jax()
    devices = jax.devices()[: len(pulses)]
    mesh = jax.make_mesh((len(devices),), ("pulses",), devices=devices)
    by_pulse = jax.P("pulses")
    is_shared = len(devices) > 1
    stack = jax.device_put(pulses, jax.NamedSharding(mesh, by_pulse) if is_shared else None)

    def call_of(mapped: Callable[[Any], Any]) -> Callable[[], Any]:
        if is_shared:
            specs = {"in_specs": by_pulse, "out_specs": by_pulse}
            mapped = jax.shard_map(mapped, mesh=mesh, check_vma=False, **specs)
        compiled = jax.jit(mapped)
        return lambda: jax.block_until_ready(compiled(stack))

    ways = [partial(jax.lax.map, one_pulse), jax.vmap(one_pulse)]
    quickest = min(ways, key=lambda way: median_time(call_of(way), TURN_SECONDS))
    jax.clear_caches()  # so that the first call holds its compilation
    return call_of(quickest)


def gradient(name: str, count: str) -> dict[str, Any]:
    """The cost and its gradient, by hand-written JAX."""
    jax, _ = load_jax()
    work = WORKLOADS[name]
    return measure(_over_pulses(jax.value_and_grad(van_loan_cost(work)), work.pulses(int(count))))


def jacobian(name: str, count: str) -> dict[str, Any]:
    """The residuals and their Jacobian, by hand-written JAX."""
    work = WORKLOADS[name]
    call = _over_pulses(van_loan_jacobian(work), work.pulses(int(count)))
    return measure(call, cost_and_gradient)


def _qiskit_cost(work: Workload) -> Callable[[Any, Any], Any]:
    """The cost as a function of one pulse and the solver's tolerance. Time is in steps."""
    _, jnp = load_jax()
    import diffrax
    from qiskit_dynamics.perturbation import solve_lmde_perturbation

    drift, controls, detuning, target = work.operators()
    most_steps = SOLVER_STEPS * work.steps

    def cost(pulse: Any, tolerance: Any) -> Any:
        exponents = -1j * work.step * (drift + jnp.tensordot(pulse, controls, 1))

        def generator(t: Any) -> Any:
            return exponents[jnp.clip(t.astype(int), 0, work.steps - 1)]

        errors = [
            lambda t: jnp.asarray(-1j * work.step * detuning),
            lambda t: AMPLITUDE_ERROR * generator(t),
        ]
        jumps = jnp.arange(1.0, work.steps)
        solution = solve_lmde_perturbation(
            errors[: error_count(work)],
            [0.0, float(work.steps)],
            "magnus",
            expansion_order=work.degree,
            generator=lambda t: generator(jnp.asarray(t)),
            integration_method=diffrax.Dopri8(),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance, jump_ts=jumps),
            max_steps=most_steps,
            adjoint=diffrax.RecursiveCheckpointAdjoint(most_steps),
        )
        return score(jnp, target, solution.y[-1], solution.perturbation_data.data[:, -1])

    return cost


def qiskit_dynamics(name: str, count: str) -> dict[str, Any]:
    """Dopri8, told where the pulse jumps, at the loosest tolerance that agrees with Van Loan."""
    jax, jnp = load_jax()
    work = WORKLOADS[name]
    one_pulse = jax.value_and_grad(_qiskit_cost(work))
    pulses = jnp.asarray(work.pulses(int(count)))
    exact = jax.jit(jax.vmap(jax.value_and_grad(van_loan_cost(work))))(pulses)
    # The tolerance is an argument, so that trying another compiles nothing.
    batch = jax.jit(jax.vmap(one_pulse, (0, None)))

    def evaluate(tolerance: float) -> Any:
        return jax.block_until_ready(batch(pulses, tolerance))

    def agrees(part: Any, exact_part: Any) -> Any:
        return jnp.linalg.norm(part - exact_part) < AGREEMENT * jnp.linalg.norm(exact_part)

    times = []
    for tolerance in TOLERANCES:
        found, seconds = timed(partial(evaluate, tolerance))
        times.append(seconds)
        if all(agrees(*parts) for parts in zip(found, exact, strict=True)):
            break
    # The call that compiled was the first of the loop, not the first that `measure` makes.
    return measure(partial(evaluate, tolerance)) | {"first": times[0]}


def noise() -> dict[str, Any]:
    """filter_functions, timed on few frequencies and checked on many."""
    import filter_functions as ff

    work = WORKLOADS["W1"]
    x, y = DRIVE * work.pulses(1)[0].T

    def evaluate(omega: np.ndarray) -> list[Any]:
        control_terms = [[X, x, "x"], [Y, y, "y"]]
        noise_terms = [[Z, np.ones(work.steps), "z"]]
        pulse = ff.PulseSequence(control_terms, noise_terms, [work.step] * work.steps)
        # The one-sided Ornstein-Uhlenbeck spectrum, 4σ²γ / (γ² + ω²).
        spectrum = 4 * NOISE_STD**2 * NOISE_RATE / (NOISE_RATE**2 + omega**2)
        value = ff.infidelity(pulse, spectrum, omega, cache_intermediates=True)
        # Our variables are in units of the drive.
        gradient = DRIVE * ff.gradient.infidelity_derivative(pulse, spectrum, omega)
        return [value, gradient]

    timing = measure(lambda: evaluate(TIMED_FREQUENCIES))
    results = [part.tolist() for part in evaluate(CHECKED_FREQUENCIES)]
    return timing | {"results": results}


def scoring_dynamiqs() -> dict[str, Any]:
    """One sample at a time under lax.map, which beats the library's own batching."""
    jax, jnp = load_jax()
    import dynamiqs as dq

    dq.set_precision("double")
    dq.set_progress_meter(False)
    work = WORKLOADS["W1"]
    edges = work.step * np.arange(work.steps + 1)
    x, y = DRIVE * work.pulses(1)[0].T

    def fidelity(sample: tuple[Any, Any]) -> Any:
        error, detuning = sample
        gain = 1 + error
        drive = dq.pwc(edges, gain * x, X) + dq.pwc(edges, gain * y, Y)
        hamiltonian = drive + dq.constant(detuning * Z)
        solution = dq.sepropagator(hamiltonian, edges[[0, -1]], method=dq.method.Expm())
        unitary = solution.final_propagator.to_jax()
        # The average gate fidelity, (|Tr(V†U)|² + d) / d(d + 1), with d = 2.
        return (abs(jnp.vdot(HADAMARD, unitary)) ** 2 + 2) / 6

    batch = jax.jit(lambda stack: jax.lax.map(fidelity, stack))
    samples = ensemble()
    return measure(lambda: [jax.block_until_ready(batch(samples))])


def scoring_numpy() -> dict[str, Any]:
    """The closed form of a rotation, applied to the first column (up, down) of the propagator."""
    work = WORKLOADS["W1"]
    errors, detunings = ensemble()
    drives = DRIVE * work.step * (work.pulses(1)[0] @ [1, 1j])
    gain = 1 + errors
    z = detunings * work.step

    def fidelities() -> list[np.ndarray]:
        up = np.ones(SAMPLES, complex)
        down = np.zeros(SAMPLES, complex)
        for drive in drives:
            # exp(−i v·σ) = cos|v| − i sinc|v| v·σ, where v = (gain × drive, z).
            angle = np.sqrt((gain * abs(drive)) ** 2 + z * z)
            sinc = np.sin(angle) / angle
            keep = np.cos(angle) - 1j * (sinc * z)
            flip = -1j * drive * (sinc * gain)
            new_up = keep * up - flip.conj() * down
            down = flip * up + keep.conj() * down
            up = new_up
        # In SU(2), |Tr(H†U)|² = 2 (Im up + Im down)².
        return [((up.imag + down.imag) ** 2 + 1) / 3]

    return measure(fidelities)


def solve() -> dict[str, Any]:
    """L-BFGS-B on amplitude and phase, which keeps the same limit as ours."""
    jax, jnp = load_jax()
    from scipy.optimize import minimize

    work = WORKLOADS["W1"]
    cost = van_loan_cost(work)
    bounds = [(-1, 1)] * work.steps + [(None, None)] * work.steps

    def polar_cost(variables: Any) -> Any:
        amplitudes = variables[: work.steps, None]
        phases = variables[work.steps :]
        return cost(amplitudes * jnp.stack([jnp.cos(phases), jnp.sin(phases)], 1))

    compiled = jax.jit(jax.value_and_grad(polar_cost))

    def stop(intermediate_result: Any) -> None:  # SciPy recognises the argument by its name
        if intermediate_result.fun < SOLVED:
            raise StopIteration

    def final_cost(quadratures: np.ndarray) -> float:
        start = quadratures @ [1, 1j]
        result = minimize(
            lambda variables: tuple(map(np.asarray, compiled(variables))),
            np.r_[abs(start), np.angle(start)],
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=stop,
            options=LBFGS_OPTIONS,
        )
        return result.fun

    _, first = timed(lambda: compiled(np.zeros(2 * work.steps)))
    runs = [timed(partial(final_cost, pulse)) for pulse in work.pulses(len(SEEDS))]
    return solving_summary(first, runs)


if __name__ == "__main__":
    serve([gradient, jacobian, qiskit_dynamics, noise, scoring_dynamiqs, scoring_numpy, solve])
