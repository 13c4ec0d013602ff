import numpy as np
import pytest
import torch

from tests.physics import REFERENCE, X, Y, Z, evolve, hermitian, kron, magnus_by_logarithm
from tests.second_derivatives import assert_hessian
from torchheng import InputError
from torchheng.engine import c_integrals, magnus_expansion


def expand(primary, perturbations, durations, order):
    return magnus_expansion(
        *(torch.as_tensor(np.array(x)) for x in (primary, perturbations, durations)), order
    )


@pytest.mark.parametrize("d", [2, 3, 4, 5, 9])
def test_terms_to_degree_four_match_the_matrix_logarithm(d):
    rng = np.random.default_rng(d)
    primary, perturbations, durations = (
        hermitian(rng, 3, d, d),
        hermitian(rng, 2, 3, d, d) / 2,
        rng.uniform(0.3, 1, 3),
    )
    result, reference = (
        expand(primary, perturbations, durations, 3),
        magnus_by_logarithm(primary, perturbations, durations, radius=0.2),
    )
    assert len(result.terms) == 14
    assert np.abs(result.primary.numpy() - evolve(primary, durations)).max() < 1e-13
    for key, term in result.terms.items():
        assert np.abs(term.numpy() - reference[key.count(0), key.count(1)]).max() < 1e-10


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("square", [X, Y, -X, -Y]),
        ("palindrome", [X, Y, -X, -Y, -Y, -X, Y, X]),
        ("constant_diagonal", [X + Y]),
    ],
)
def test_terms_of_simple_paths_match_their_reference(name, path):
    terms = expand(np.zeros((len(path), 2, 2)), [path], np.ones(len(path)), 2).terms
    for degree in (2, 3):
        wanted = np.tensordot(
            REFERENCE["higher_order"][name][f"r{degree}"]["THbar_xyz"], [X, Y, Z], 1
        )
        assert np.abs(terms[(0,) * degree].numpy() - wanted).max() < 1e-10


@pytest.mark.parametrize("d", [2, 3])
def test_one_step_of_many_radians_equals_many_short_ones(d):
    rng = np.random.default_rng(1)
    primary, perturbation = 40 * hermitian(rng, 1, d, d), hermitian(rng, 1, 1, d, d)
    long, short = (
        expand(primary, perturbation, [1.0], 3),
        expand(primary, perturbation, np.full(200, 1 / 200), 3),
    )
    for key, term in long.terms.items():
        assert (term - short.terms[key]).abs().max() < 1e-11


@pytest.mark.parametrize(
    "base", [0 * Z, 9 * Z, np.zeros((3, 3)), kron(Z, Z), 7 * kron(X + Z, Y)], ids=range(5)
)
def test_gradients_are_right_at_zero_degenerate_and_wide_steps(base):
    rng, d = np.random.default_rng(0), len(base)
    directions, perturbations = (
        torch.tensor(hermitian(rng, 2, d, d)),
        torch.tensor(hermitian(rng, 2, 1, d, d)),
    )

    def outputs(x, durations):
        result = magnus_expansion(
            torch.tensor(base) + torch.tensordot(x + 0j, directions, 1), perturbations, durations, 2
        )
        return torch.stack([result.primary, *result.terms.values()])

    x, durations = (
        torch.zeros(3, 2, dtype=torch.float64),
        torch.tensor([0.5, 1.0, 0.7], dtype=torch.float64),
    )
    assert torch.autograd.gradcheck(
        outputs, (x.requires_grad_(), durations.requires_grad_()), fast_mode=True
    )


def test_a_wide_qubit_batch_has_the_gradients_of_its_members():
    rng = np.random.default_rng(7)
    primary, perturbations = (
        torch.tensor(hermitian(rng, *shape, 2, 2)) for shape in ((300, 5), (2, 1))
    )

    def gradient(batch):
        terms = magnus_expansion(
            batch.requires_grad_(), perturbations, torch.ones(5, dtype=torch.float64), 1
        ).terms
        return torch.autograd.grad(sum(term.real.square().sum() for term in terms.values()), batch)[
            0
        ]

    assert torch.allclose(gradient(primary.clone())[:2], gradient(primary[:2].clone()), atol=1e-12)


def test_batched_equals_looped():
    rng = np.random.default_rng(2)
    primary, perturbation = hermitian(rng, 3, 2, 5, 3, 3), hermitian(rng, 1, 1, 3, 3)
    batched = expand(primary, perturbation, np.ones(5), 1).terms[0, 0]
    for index in np.ndindex(3, 2):
        assert torch.allclose(
            batched[index],
            expand(primary[index], perturbation, np.ones(5), 1).terms[0, 0],
            atol=1e-13,
        )


def test_the_qubit_product_keeps_time_order_for_any_number_of_steps():
    rng = np.random.default_rng(6)
    for steps in range(1, 40):
        primary = hermitian(rng, steps, 2, 2)
        assert np.allclose(
            expand(primary, [[Z]], np.ones(steps), 0).primary, evolve(primary, np.ones(steps))
        )


@pytest.mark.parametrize("d", [2, 3, 9])
def test_second_derivatives_match_differences_of_the_gradient(d):
    rng = np.random.default_rng(d)
    directions = torch.tensor(hermitian(rng, 2, d, d)) / d
    perturbations = torch.tensor(hermitian(rng, 1, 1, d, d)) / d

    def cost(x):
        primary = torch.tensordot(x + 0j, directions, 1)
        result = magnus_expansion(primary, perturbations, torch.ones(3).double(), 1)
        return result.primary[0, 1].imag + result.terms[0, 0].abs().square().sum()

    assert_hessian(cost, torch.tensor(rng.normal(size=(3, 2))))


def test_second_derivatives_of_c_integrals_match_differences_of_the_gradient():
    rng = np.random.default_rng(0)
    vectors = torch.tensor(rng.normal(size=(2, 3)))

    def cost(x):
        segment = c_integrals(x - x.mT, vectors, degree=2)
        return segment.rotation[0, 1] + segment.logarithm()[1].square().sum()

    assert_hessian(cost, torch.tensor(rng.normal(size=(2, 3, 3))))


@pytest.mark.parametrize("d", [2, 3, 9])
@pytest.mark.parametrize("name", ["primary", "perturbations"])
def test_a_matrix_that_is_not_hermitian_is_refused(name, d):
    rng = np.random.default_rng(0)
    given = {"primary": hermitian(rng, 2, d, d), "perturbations": hermitian(rng, 1, 2, d, d)}
    given[name][..., 1, 1] -= 1e-6j
    with pytest.raises(InputError, match=f"{name}.*Hermitian"):
        expand(**given, durations=np.ones(2), order=0)
