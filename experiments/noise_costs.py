"""The paper's three costs against Ornstein-Uhlenbeck dephasing, across noise rates."""

import torchheng
from experiments.manual import LOGS, publish, table

# In 1/s: from static noise to noise that changes many times within the 200 ns pulse.
RATES = ["0", "1e6", "1e7", "1e8", "1e9"]
TRAJECTORIES = 8000  # the standard error is then near 1/√8000, about 1% of the mean

# Without fine-tuning, a pulse shows what its own cost achieves. A run's own score is not used,
# so it takes few samples.
COST_ALONE: dict[str, object] = {"training.finetune": 0, "evaluation.samples": 100}
# The Magnus costs know no noise, so they see it as a static detuning.
STATIC: dict[str, object] = {
    "system.parameters.beta": {"range": ["-1.6 MHz", "1.6 MHz"]},
    "system.noise": [],
}
HEADER = [
    "Noise rate (1/s)",
    "No pulse",
    "Magnus order 0",
    "Magnus orders 0 and 1",
    "Second cumulant",
]


def trained(name: str, overrides: dict[str, object]) -> torchheng.Waveform:
    """The pulse of the bundled noise config with other costs."""
    config = torchheng.load_config("noise", overrides | COST_ALONE)
    run = torchheng.train(config, LOGS / "noise_costs" / name, resume=True)
    return run.waveform


def main() -> None:
    magnus = [trained(f"order{order}", STATIC | {"target.order": order}) for order in (0, 1)]
    rows = []
    for rate in RATES:
        noise: dict[str, object] = {"system.noise.0.rate": f"{rate} 1/s"}
        config = torchheng.load_config("noise", noise | {"evaluation.samples": TRAJECTORIES})
        delay = torchheng.load_pulse(config, "t")
        cumulant = trained(f"cumulant-{rate}", noise)
        row = [rate]
        for pulse in (delay, *magnus, cumulant):
            report = torchheng.evaluate(config, pulse)
            row.append(f"{report.coherent_infidelity:.2e} ± {report.standard_error:.0e}")
        rows.append(row)
    publish("results.md", "noise", table(HEADER, rows))


if __name__ == "__main__":
    main()
