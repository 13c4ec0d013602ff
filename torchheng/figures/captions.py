"""The words under each figure. They speak only of what this problem has."""

from collections.abc import Callable, Iterator

from torchheng.figures.goals import relaxes
from torchheng.problem.problem import Problem
from torchheng.system.sampling import listed_values
from torchheng.system.waveform import Waveform

Sentences = Iterator[str]


def _left_out(problem: Problem) -> str:
    """Such as ", without relaxation or noise", for a figure of the coherent evolution."""
    present = {"relaxation": relaxes(problem.system), "noise": problem.system.noise}
    names = [name for name, is_there in present.items() if is_there]
    return f", without {' or '.join(names)}" if names else ""


def _varying(problem: Problem) -> int:
    """The number of parameters that take more than one value."""
    return sum(bool(p.range or p.spread) for p in problem.system.parameters.values())


def _pulse(problem: Problem, waveform: Waveform) -> Sentences:
    if problem.system.hardware:
        yield "The input to the hardware (solid), and the field that it makes (dashed)."
    else:
        yield "The pulse."
    yield "Dotted lines mark the limits."
    if waveform.ideal:
        yield "Ideal pulses take no time, so they are drawn at the limit, with their phase."
    if problem.schedule.frozen or problem.schedule.dead_time:
        yield "Hatched stretches are fixed by the config."


def _profile(problem: Problem, _: Waveform) -> Sentences:
    yield f"The magnetization after the pulse, over its full size M₀{_left_out(problem)}."
    yield "The offsets that are judged are marked in grey."
    if _varying(problem) > 1:
        yield "Other parameters are nominal."


def _populations(problem: Problem, _: Waveform) -> Sentences:
    system, operation = problem.system, problem.goal.operation
    relaxation = ", with relaxation" if relaxes(system) else ""
    yield f"The populations of the bare basis states during the pulse{relaxation}."
    if _varying(problem):
        yield "Parameters are nominal."
    if system.noise:
        yield "The noise is left out."
    if operation.is_polarization:
        yield "The state starts fully polarized along the initial observable."
    if operation.kets is not None and operation.kets.shape[1] > 1:
        yield "The last panel shows what lies outside the judged levels."


def _landscape(problem: Problem, _: Waveform) -> Sentences:
    others = ", with the others nominal" if _varying(problem) > 2 else ""
    yield f"The infidelity over two parameters{others}{_left_out(problem)}."
    if len({parameter.family for parameter in problem.system.ranged}) > 1:
        yield "A white rectangle is the design box."
    yield "Where the map crosses an infidelity that the goal allows, a red line shows it."


def _slices(problem: Problem, _: Waveform) -> Sentences:
    along = "one parameter, with the others nominal" if _varying(problem) > 1 else "the parameter"
    yield f"The infidelity along {along}{_left_out(problem)}."
    if problem.system.ranged:
        yield "The range that is judged is shaded."
    if listed_values(problem.system):
        yield "Grey lines mark a parameter's listed values, which alone are judged."
    yield "The dashed line is the goal for the mean, which single points may exceed."
    if problem.goal.worst_infidelity:
        yield "No judged point may exceed the dash-dotted one, the goal for the worst."


def _toggling_frame(problem: Problem, _: Waveform) -> Sentences:
    yield (
        "Each perturbation as the pulse turns it (the toggling frame), integrated from the start: "
        "its largest components, over the size that it would reach if it never turned."
    )
    yield "Curves that all end at zero cancel it to lowest order."
    goal = problem.goal
    if kept := [family for family in goal.scales if goal.degree(family) == 1]:
        yield f"Those of {' and '.join(kept)} should instead end on the engineered operator."
    if not goal.operation.fixed_levels:
        yield "A part that leaves the initial state as it is does no harm, and need not cancel."
    elif goal.operation.fixed_levels < problem.system.dimension:
        yield "A part that acts only outside the judged levels need not cancel."


def _filter_function(*_: object) -> Sentences:
    yield "Above, how strongly the pulse responds to noise at each frequency; below, the spectrum."
    yield "The infidelity that the noise adds is the integral of their product."


def _cycles(problem: Problem, _: Waveform) -> Sentences:
    mean = ", as a mean over the parameters' laws" if _varying(problem) else ""
    relaxation = ", with relaxation" if relaxes(problem.system) else ""
    yield f"The pulse repeated{mean}{relaxation}."
    yield "Survival is the probability of finding the state that it started from."
    if problem.system.noise:
        yield "The noise is left out."
    if problem.goal.operation.fixed_levels:
        yield "Dashed curves show the target itself repeated, without errors or relaxation."
    else:
        yield "There is no ideal curve, since this target does not say what a second pulse does."


_SENTENCES: dict[str, Callable[[Problem, Waveform], Sentences]] = {
    "pulse": _pulse,
    "profile": _profile,
    "populations": _populations,
    "landscape": _landscape,
    "slices": _slices,
    "toggling_frame": _toggling_frame,
    "filter_function": _filter_function,
    "cycles": _cycles,
}
# These show all goals at once. Any other shows one: the first, unless its name ends in a number.
_OF_ALL_GOALS = ("pulse", "profile", "slices")


def caption(figure: str, problem: Problem, waveform: Waveform) -> str:
    """For a figure by its name, such as "slices" or "populations-2"."""
    kind, _, number = figure.partition("-")
    goals = problem.each_goal()
    index = int(number or 1) - 1
    alone = goals[index]
    if kind in _OF_ALL_GOALS:  # the goal with the most to explain speaks for all
        alone = max(goals, key=lambda each: (_varying(each), bool(each.goal.worst_infidelity)))
    sentences = list(_SENTENCES[kind](alone, waveform))
    if kind in ("populations", "toggling_frame") and problem.goals[index].region:
        sentences.append("The middle of the goal's region counts as nominal.")
    if kind == "cycles" and len(goals) > 1:
        sentences.append(f'This is for the goal "{alone.goal.name}".')
    if problem.network and kind != "pulse":
        designed, scored = (len(each.system.dims) for each in (problem, problem.network))
        if kind == "cycles":
            sentences.append(f"It is simulated on all {scored} sites.")
        else:
            sentences.append(f"This shows the {designed} design sites; the score is for {scored}.")
    return " ".join(sentences)
