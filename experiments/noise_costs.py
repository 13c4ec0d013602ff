"""The paper's three costs against Ornstein-Uhlenbeck dephasing, across noise rates."""

import torchheng
from experiments.manual import LOGS, publish, table

RATES = ["0", "1e6", "1e7", "1e8", "1e9"]  # 1/s


def trained(name: str, overrides: dict[str, object]) -> torchheng.Waveform:
    """The bundled noise config with other costs."""
    config = torchheng.load_config(
        "noise", overrides | {"training.finetune": 0, "evaluation.samples": 100}
    )
    return torchheng.train(config, LOGS / "noise_costs" / name, resume=True).waveform


def main() -> None:
    static = {"system.parameters.beta": {"range": ["-1.6 MHz", "1.6 MHz"]}, "system.noise": []}
    magnus = [trained(f"order{order}", static | {"target.order": order}) for order in (0, 1)]
    rows = []
    for rate in RATES:
        noise: dict[str, object] = {"system.noise.0.rate": f"{rate} 1/s"}
        config = torchheng.load_config("noise", noise | {"evaluation.samples": 8000})
        pulses = [torchheng.load_pulse(config, "t"), *magnus, trained(f"cumulant-{rate}", noise)]
        reports = [torchheng.evaluate(config, pulse) for pulse in pulses]
        rows.append(
            [rate, *(f"{r.coherent_infidelity:.2e} ± {r.standard_error:.0e}" for r in reports)]
        )
    header = [
        "Noise rate (1/s)",
        "No pulse",
        "Magnus order 0",
        "Magnus orders 0 and 1",
        "Second cumulant",
    ]
    publish("results.md", "noise", table(header, rows))


if __name__ == "__main__":
    main()
