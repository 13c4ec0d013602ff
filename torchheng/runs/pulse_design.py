"""A config's design, for a Lightning trainer of the user's own."""

from torchheng.achievability.verdict import Verdict
from torchheng.config.config import Config
from torchheng.objectives.assembly import Costs
from torchheng.pulses import Pulse
from torchheng.runs.preparation import bound_scales, design_for
from torchheng.system.waveform import Waveform
from torchheng.training.module import DesignModule


class PulseDesign(DesignModule):
    """A Lightning module that trains a pulse for a config, in the same stages as `train`.

    It brings its own data loader and an optimiser for each stage, keeps its progress in the
    trainer's checkpoints, and stops the trainer when it is done. One training step is up to ten
    iterations. Calling it gives the amplitudes (restarts, steps, controls), in units of each
    control's max.

    Args:
        config: The problem, the pulse's form and the training options.
        pulse: A module of your own, in place of the config's.
        costs: Further costs by name, from amplitudes (restarts, steps, controls) to (restarts,),
            in units of infidelity.
        start: A pulse to start from, in place of `pulse.start`.
        verdict: The result of `check`, which spares repeating it for a `scale: max`.

    Example:
        >>> import torchheng
        >>> from lightning.pytorch import Trainer
        >>> config = torchheng.load_config({
        ...     "system": {"dims": [2], "controls": {"drive": {"x": "Sx1", "max": "25 kHz"}}},
        ...     "pulse": {"steps": 4, "duration": "40 us"},
        ...     "target": {"gate": "X"},
        ... })
        >>> module = torchheng.PulseDesign(config)
        >>> Trainer(
        ...     accelerator="cpu", max_epochs=1, logger=False, enable_checkpointing=False,
        ...     enable_progress_bar=False, enable_model_summary=False,
        ... ).fit(module)
        >>> torchheng.evaluate(config, module.waveform()).met
        True
    """

    def __init__(
        self,
        config: Config,
        *,
        pulse: Pulse | None = None,
        costs: Costs | None = None,
        start: Waveform | None = None,
        verdict: Verdict | None = None,
    ) -> None:
        with config.located():
            design = design_for(config, pulse, costs, start)
            bound_scales(design, verdict)
        super().__init__(design)
