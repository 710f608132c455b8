"""The mathematics of the models, checked against slower and simpler computations."""

import moocore
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import approx_fprime

from pso.algorithms.bayesian.acquisition import Rays, log_expected_improvement
from pso.algorithms.bayesian.gaussian_process import Likelihood, Prior, Warps
from pso.algorithms.bayesian.kernel import Features, Hyperparameters
from pso.algorithms.local.taylor_model import TaylorModel

PRIOR = Prior.of(4, noisy=False)


def features(count, seed=0):
    rng = np.random.default_rng(seed)
    return Features(rng.uniform(-0.5, 0.5, (count, 2)), rng.integers(-1, 3, (count, 2)) * 1.0)


def warps(x):
    values = np.exp(3 * x.ordered[:, 0]) + x.ordered[:, 1] ** 2 + (x.unordered[:, 0] == 1)
    return Warps.of(values, np.array([1e3, 1.0]))


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    x = features(25)
    likelihood, theta = Likelihood(x, warps(x), PRIOR), np.linspace(0, -4, 7)
    expected = approx_fprime(theta, lambda t: likelihood.loss(t)[0], 1e-6)
    assert likelihood.loss(theta)[1] == pytest.approx(expected, abs=1e-4)


def test_the_kernels_diagonal_is_that_of_its_matrix():
    kernel, x = Hyperparameters.of(PRIOR.mean), features(9)
    assert kernel.variances(x) == pytest.approx(kernel.covariances(x, x).diagonal())


def test_renumbering_the_choices_changes_no_covariance():
    kernel, x = Hyperparameters.of(PRIOR.mean), features(9)
    renumbered = Features(x.ordered, np.array([7.0, 0, 3, -1])[x.unordered.astype(int)])
    assert (kernel.covariances(x, x) == kernel.covariances(renumbered, renumbered)).all()


def test_believing_a_point_keeps_the_mean_and_removes_its_uncertainty():
    x, pending = features(12), features(3, seed=1)
    model = Likelihood(x, warps(x), PRIOR).posterior(PRIOR.mean)
    (means, before), (believed, after) = (
        each.predict(pending) for each in (model, model.believing(pending))
    )
    assert believed == pytest.approx(means, abs=1e-6)
    noise = np.sqrt(model.variance * model.kernel.noise)
    assert after.max() <= noise < before.min()


def test_a_singular_kernel_matrix_still_gives_predictions():
    x = features(2).take(np.arange(40) % 2)
    theta = np.array([4, 4, 4, 4, 30, 30, -60.0])
    model = Likelihood(x, warps(x), PRIOR).posterior(theta)
    assert np.isfinite(model.predict(features(5))).all()


@pytest.mark.parametrize("best", [3, 0, -0.9, -1.1, -6, -30])
def test_the_expected_improvement_is_its_integral(best):
    def integrand(gain):  # relative to the density at `best`, which may underflow
        return gain * np.exp(stats.norm.logpdf(best - gain) - stats.norm.logpdf(best))

    expected = np.log(integrate.quad(integrand, 0, 20)[0]) + stats.norm.logpdf(best)
    assert log_expected_improvement(np.zeros(1), np.ones(1), best) == pytest.approx([expected])


def test_hopeless_candidates_are_still_ranked():
    gains = log_expected_improvement(np.geomspace(1, 1e12, 200), np.ones(200), 0)
    assert (np.diff(gains) < 0).all()


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_rays_rate_candidates_in_proportion_to_their_expected_hypervolume_gains(objectives):
    rng, reference = np.random.default_rng(0), np.ones(objectives)
    front = rng.dirichlet(np.ones(objectives), 30)
    means, deviations = np.outer([0.1, 0.25], reference), np.outer([0.02, 0.15], reference)

    def sampled(mean, deviation):
        draws = rng.normal(mean, deviation, (10_000, objectives))
        volumes = [moocore.hypervolume(np.vstack([front, y]), reference) for y in draws]
        return np.mean(volumes) - moocore.hypervolume(front, reference)

    rays = (Rays.of(front, reference, -np.inf * reference, rng) for _ in range(400))
    estimates = np.mean([np.exp(each.log_expected_gain(means, deviations)) for each in rays], 0)
    factors = estimates / list(map(sampled, means, deviations))
    assert factors[0] == pytest.approx(factors[1], rel=0.05)


def test_the_local_model_recovers_a_quadratic_and_its_gradient():
    rng = np.random.default_rng(0)
    steps, hessian, gradient = rng.normal(size=(12, 3)), rng.normal(size=(3, 3)), rng.normal(size=3)

    def change(z):
        return z @ gradient + z @ hessian @ z

    model = TaylorModel.fit(steps, np.array([[change(z)] for z in steps]), rho=1e-9)
    z = np.array([0.3, -0.5, 0.2])
    assert model.changes(z) == pytest.approx([change(z)], abs=1e-5)
    assert model.jacobian(z)[0] == pytest.approx(gradient + (hessian + hessian.T) @ z, abs=1e-5)


def test_the_local_models_jacobian_agrees_with_finite_differences():
    rng, z = np.random.default_rng(0), np.array([0.3, -0.5, 0.2])
    model = TaylorModel.fit(rng.normal(size=(15, 3)), rng.normal(size=(15, 2)), rho=0.5)
    assert model.jacobian(z) == pytest.approx(approx_fprime(z, model.changes, 1e-7), abs=1e-4)
