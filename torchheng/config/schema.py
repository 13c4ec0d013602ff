"""The keys of a config. Quantities stay as written here, and the builders give them meaning."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from torchheng import limits
from torchheng.config.instrument import InstrumentSetting
from torchheng.config.kinds import OperationSection
from torchheng.config.symmetry import SymmetrySetting
from torchheng.config.system_schema import Pair, SystemSection
from torchheng.language.fields import AnyCase, Expression, Nested, Real, Section, Text, Whole
from torchheng.language.shapes import PARAMETERS, is_shape

Positive = Annotated[Real, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1)]


class EffectiveSection(Section):
    """What the Magnus term of one parameter, or of a product such as d * d, is engineered into."""

    operator: Nested | None = None
    """The wanted average Hamiltonian, in any norm. For a family it may use the sites i and j."""
    commutator: Annotated[list[Nested], Field(min_length=2)] | None = None
    """For a product, an operator for each factor: [A, B] is i[A, B], summed over all members."""
    scale: Expression = "max"
    """Its Hilbert-Schmidt norm over that of the perturbation, or max."""


class AvoidSection(Section):
    """A cost on the state during the pulse: the mean over time of an operator's expectation."""

    operator: Nested
    """Positive, such as proj(1, 2) for a forbidden level."""
    weight: Positive = 1.0
    """The infidelity that an expectation of 1 throughout is worth."""
    most: Positive | None = None
    """A goal: the largest that the expectation may become."""


class OperationInBasis(OperationSection):
    """The keys that a target and each of its goals share."""

    basis: Annotated[Literal["bare", "dressed"], AnyCase] = "bare"
    """dressed: judge between the eigenstates of the nominal drift."""
    effective: dict[str, EffectiveSection] = {}
    """Engineered Hamiltonians, by parameter."""


class GoalSection(OperationInBasis):
    """One of several things that the pulse should do. Keys that it leaves out are the target's."""

    name: Text | None = None
    where: dict[str, Pair | Expression] = {}
    """By parameter, an interval (uniform) or one value, for this goal alone."""
    weight: Positive = 1.0
    """Its share of the cost and of the mean fidelity, beside the other goals."""
    fidelity: Annotated[Real, Field(gt=0, lt=1)] | None = None
    worst_infidelity: Positive | None = None


class TargetSection(OperationInBasis):
    """What the pulse should do."""

    goals: Annotated[list[GoalSection], Field(min_length=1, max_length=limits.GOALS)] | None = None
    """Several operations, each with its own region, in place of gate or state."""
    avoid: dict[str, AvoidSection] = {}
    """By a name of yours, what the state should keep away from during the pulse."""
    order: Annotated[Whole, Field(ge=0, le=limits.ORDER)] | None = 1
    """Cancel the Magnus terms up to this order in every parameter with a range; null: none."""
    condition: Annotated[Literal["operator", "universal"], AnyCase] | None = None
    """operator: for this system. universal: for a network of any size, and its default."""
    any_perturbation: Expression | None = None
    """Be robust to every static perturbation with coefficients up to this frequency."""
    nominal_points: dict[
        str, Annotated[list[Expression], Field(min_length=1, max_length=1000)]
    ] = {}
    """Meet the conditions at each of these values of a parameter, for a broad band."""
    fidelity: Annotated[Real, Field(gt=0, lt=1)] = 0.999
    """The goal for the mean fidelity, which decides the exit status."""
    worst_infidelity: Positive | None = None
    """A further goal, over the design box."""
    field_at_end: Annotated[Real, Field(ge=1e-6)] = 0.01
    """With hardware: the largest field after the pulse, as a fraction of the full field."""


_PLAIN_SHAPES = ("free", "phase", "smooth")


def _shape(value: Any) -> str:
    if isinstance(value, str) and value.lower() in _PLAIN_SHAPES:
        return value.lower()
    if isinstance(value, str) and is_shape(value):
        return value
    raise ValueError(f"expected one of {', '.join([*_PLAIN_SHAPES, *PARAMETERS])}")


Shape = Annotated[
    str,
    PlainValidator(_shape),
    WithJsonSchema({"anyOf": [{"enum": [*_PLAIN_SHAPES, *PARAMETERS]}, {"type": "string"}]}),
]


class FrozenSection(Section):
    """A stretch in which training leaves some controls at a given value."""

    steps: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    """[first, last], counted from 1."""
    during: Pair | None = None
    """[begin, end] as times, in place of steps."""
    controls: Annotated[list[Text], Field(min_length=1)] | None = None
    """By default all."""
    x: Expression = 0
    y: Expression = 0


class PulseSection(Section):
    """The time grid and the form of the pulse."""

    steps: Annotated[Whole, Field(ge=1, le=limits.STEPS)] | None = None
    duration: Expression | None = None
    """The whole length, ring-down included."""
    durations: Annotated[list[Expression], Field(min_length=1)] | None = None
    """Unequal steps, in place of steps and duration."""
    shape: Shape = "free"
    """free, phase, smooth, or gaussian, drag or sech. These may fix some of their parameters, as in
    drag(sigma=5 ns), and the others are trained."""
    bandwidth: Expression | None = None
    """The highest frequency in a smooth pulse."""
    zero_ends: bool = False
    """Hold the first and last steps at zero."""
    slew: Expression | None = None
    """The fastest change of a control, such as 2 MHz/ns."""
    symmetry: SymmetrySetting = None
    """Build the pulse from copies of one block: mirror, or {phases: […], mirror: true}."""
    frozen: list[FrozenSection] | None = None
    """Stretches that are not trained."""
    dead_time: Expression | None = None
    """The last part of the duration, in which every input is zero."""
    power_penalty: Annotated[Real, Field(ge=0)] = 0.0
    """The infidelity that full power throughout is worth."""
    start: Text | None = None
    """A pulse file, a run folder, a sequence or a named shape to start from."""


class TrainingSection(Section):
    """How the pulse is found."""

    optimizer: Annotated[Literal["auto", "lm", "adam", "lbfgs", "annealing"], AnyCase] = "auto"
    """auto: Levenberg-Marquardt, or L-BFGS in a stage that is too large for it."""
    restarts: Annotated[Whole, Field(ge=1, le=limits.RESTARTS)] = 32
    iterations: Annotated[Whole, Field(ge=0)] | None = None
    """The most iterations of the perturbative stage. The default depends on the optimizer."""
    finetune: Annotated[Whole, Field(ge=0)] | None = None
    """The most iterations on the exact ensemble. With 0 it only chooses among solved restarts."""
    keep: Count = 8
    """How many restarts go on to fine-tuning."""
    ensemble: Annotated[Whole, Field(ge=4, le=1_000_000)] | None = None
    """The most parameter points in fine-tuning. By default as many as the ranges need."""
    tolerance: Annotated[Real, Field(ge=0)] = 1e-12
    """A stage stops at this cost."""
    relaxation: bool | None = None
    """Whether to train with T1, T2 and lindblad. By default, if the pulse matters to them."""
    learning_rate: Positive = 0.03
    """For adam."""
    weights: dict[str, Annotated[Real, Field(ge=0)]] = {}
    """Weights by cost name, in place of the defaults."""
    device: Text | None = None
    """cpu, cuda, cuda:N, or auto. By default cpu, and auto in a sweep."""
    threads: Annotated[Whole, Field(ge=1, le=1024)] = 1
    """CPU threads. More than one helps from about three qubits, and changes the rounding."""
    check: bool = True
    """Refuse an unachievable target before training."""


class EvaluationSection(Section):
    """Scoring, and the pulse repeated over many cycles."""

    samples: Annotated[Whole, Field(ge=2, le=10_000_000)] | None = None
    """The members of the ensemble, or noise trajectories. By default, what the size allows."""
    cycles: Annotated[Whole, Field(ge=1, le=limits.CYCLES)] | None = None
    time: Expression | None = None
    """How long to repeat the pulse, in place of cycles."""
    states: list[Nested] = []
    """The kets to follow."""
    observables: list[Expression] = []


class SequenceSection(Section):
    """The timing of sequences of hard pulses."""

    tau: Expression | None = None
    """The delay t. By default a sequence fills pulse.duration."""
    ideal: bool = False
    """Instantaneous rotations, in place of rotations at the control's max."""
    control: Nested | None = None
    """Among several controls, the one that plays a rotation which names none, or a list."""


class SearchSection(Section):
    """The search for a discrete sequence."""

    slots: Annotated[Whole, Field(ge=1, le=256)] = 24
    alphabet: Annotated[list[Text], Field(min_length=2, max_length=32)] = [
        "t",
        "x",
        "-x",
        "y",
        "-y",
    ]
    """What a slot may hold: t for no pulse, or rotations as in a sequence."""
    method: Annotated[Literal["ppo", "random", "annealing", "beam"], AnyCase] = "ppo"
    symmetry: SymmetrySetting = None
    """Search only one block, and copy it. By default the symmetry is that of pulse."""
    finalists: Annotated[Whole, Field(ge=1, le=limits.RESTARTS)] | None = None
    """Choose among this many of the best by exact simulation. By default 1, or 1024 with blocks."""
    blocks: Count = 1
    """Join this many shorter cycles, chosen among the finalists so that their errors cancel."""
    evaluations: Count = 20_000
    """The most whole sequences to try."""
    environments: Annotated[Whole, Field(ge=2, le=limits.RESTARTS)] = 64
    tolerance: Annotated[Real, Field(ge=0)] = 1e-12
    """Stop at this cost."""


class ShortestSection(Section):
    """The search for the shortest duration that meets the goal."""

    low: Expression
    high: Expression
    resolution: Expression
    """Durations are low plus a whole multiple of this."""
    step: Expression | None = None
    """Keep steps at about this length, in place of keeping their number."""


class SlurmSection(Section):
    """The job array's resources, for each point."""

    partition: Annotated[Text, Field(pattern=r"^[\w.,-]+$")] | None = None
    account: Annotated[Text, Field(pattern=r"^[\w.-]+$")] | None = None
    minutes: Count = 60
    gpus: Annotated[Whole, Field(ge=0)] = 0
    memory_gb: Count | None = None
    qos: Text | None = None
    gres: Text | None = None
    """Generic resources, such as gpu:a100:1."""
    constraint: Text | None = None
    """The features that a node must have."""
    options: dict[str, Any] = {}
    """Other options of sbatch by their long names, with true for a flag."""


class SweepSection(Section):
    """Many runs of one config."""

    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    """Values by dotted key; every combination is a point."""
    shortest: ShortestSection | None = None
    backend: Annotated[Literal["local", "slurm"], AnyCase] = "local"
    workers: Count | None = None
    """Points at a time. By default one per GPU, or else one per core."""
    slurm: SlurmSection = SlurmSection()


_EmptyIsDefault = BeforeValidator(lambda value: {} if value is None else value)


class Settings(Section):
    """A torchheng config."""

    format: Literal[1] = 1
    name: Text = "pulse"
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    system: SystemSection
    pulse: Annotated[PulseSection, _EmptyIsDefault] = PulseSection()
    target: TargetSection
    instrument: InstrumentSetting = None
    training: Annotated[TrainingSection, _EmptyIsDefault] = TrainingSection()
    evaluation: Annotated[EvaluationSection, _EmptyIsDefault] = EvaluationSection()
    sequence: Annotated[SequenceSection, _EmptyIsDefault] = SequenceSection()
    search: Annotated[SearchSection, _EmptyIsDefault] = SearchSection()
    sweep: Annotated[SweepSection, _EmptyIsDefault] = SweepSection()
