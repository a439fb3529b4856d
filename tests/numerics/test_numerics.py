"""The shared numerics, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from bayesrepair.numerics.grid import Grid, locate, locate_box
from bayesrepair.numerics.newton import maximise, maximise_batch
from bayesrepair.numerics.transforms import Range

SHAPES = np.array([3.0, 40.0, 5000.0])


def log_gamma_integrand(x, which):
    return SHAPES[which] * x[:, 0] - np.exp(x[:, 0])


def its_derivatives(x, which):
    return log_gamma_integrand(x, which), SHAPES[which, None] - np.exp(x), -np.exp(x)[:, None]


@pytest.mark.parametrize("options", [{}, {"derivatives": its_derivatives, "concave": True}])
def test_laplace_s_approximation_of_the_gamma_function_is_stirling_s(options):
    found = maximise_batch(log_gamma_integrand, np.zeros((3, 1)), 1e-10, **options)
    assert found.converged.all()
    assert found.x[:, 0] == pytest.approx(np.log(SHAPES), abs=1e-4)
    assert abs(found.root[:, 0, 0]) == pytest.approx(SHAPES**-0.5, rel=1e-4)
    stirling = special.gammaln(SHAPES) - 1 / (12 * SHAPES) + 1 / (360 * SHAPES**3)
    assert found.log_integral + np.log(2 * np.pi) / 2 == pytest.approx(stirling, abs=1e-4)


def test_newton_s_method_follows_rosenbrock_s_valley_and_leaves_a_saddle():
    valley = maximise(
        lambda x: -100 * (x[:, 1] - x[:, 0] ** 2) ** 2 - (1 - x[:, 0]) ** 2, np.array([-1.2, 1])
    )
    assert valley.converged and valley.x == pytest.approx([1, 1], abs=1e-4)
    saddle = maximise(lambda x: x[:, 0] ** 2 - x[:, 0] ** 4 - x[:, 1] ** 2, np.zeros(2))
    assert saddle.converged and saddle.value == pytest.approx(0.25)


def test_the_edge_of_what_is_possible_is_no_maximum():
    assert not maximise(lambda x: np.where(x[:, 0] < 2, x[:, 0], np.nan), np.zeros(1)).converged


def test_a_grid_finds_the_moments_of_a_narrow_density():
    density = stats.norm([[3], [-20]], [[1e-4], [2]]).logpdf
    mean, sd = Grid.over(density, *locate(density, np.full(2, -40.0), np.full(2, 40.0))).moments
    assert mean == pytest.approx([3, -20]) and sd == pytest.approx([1e-4, 2])


@pytest.mark.parametrize("reach", [50.0, 1.0])
def test_a_box_shrinks_or_grows_to_enclose_a_density(reach):
    law = stats.multivariate_normal([4, -2], [[0.01, 0.08], [0.08, 1]])

    def density(ticks):
        return law.logpdf(np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1))

    box = locate_box(density, np.full(2, -reach), np.full(2, reach), limits=(-100, 100))
    in_sds = abs(np.array(box) - law.mean) / [0.1, 1]
    assert (in_sds > 5).all() and (in_sds < 10).all()


@pytest.mark.parametrize("ends", [(2, 5), (2, np.inf), (-np.inf, 5), (-np.inf, np.inf)])
def test_a_range_s_jacobian_is_the_slope_of_its_map(ends):
    limits, x = Range(*ends), np.linspace(-3, 3, 7)
    slope = (limits.bounded(x + 1e-6) - limits.bounded(x - 1e-6)) / 2e-6
    assert limits.log_jacobian(x) == pytest.approx(np.log(slope), abs=1e-7)
    assert limits.free(limits.bounded(x)) == pytest.approx(x)
