"""Splitting where alarms come in one leap, against exact ARLs."""

import math

import numpy as np
import pytest
from scipy import stats
from splitting import Largest, leaps

import hcwatch
from hcwatch.simulation.splitting.latent import LatentGenerator

SPREAD_OF_A_REPEAT = 0.45  # over the ARL. Hotelling's is 0.2, and that of the exponential CUSUM 0.3
LAWS = [
    ("normal", (2, 3), stats.norm(2, 3)),
    ("lognormal", (0, 0.5), stats.lognorm(0.5)),
    ("random", (), stats.uniform()),
    ("integers", (2, 7), stats.randint(2, 7)),
    ("standard_exponential", (), stats.expon()),
    ("laplace", (1, 2), stats.laplace(1, 2)),
    ("pareto", (3,), stats.lomax(3)),
    ("weibull", (2,), stats.weibull_min(2)),
    ("standard_gamma", (0.5,), stats.gamma(0.5)),
    ("chisquare", (3,), stats.chi2(3)),
    ("beta", (2, 5), stats.beta(2, 5)),
    ("standard_t", (4,), stats.t(4)),
    ("standard_cauchy", (), stats.cauchy()),
    ("geometric", (0.2,), stats.geom(0.2)),
    ("poisson", (0.1,), stats.poisson(0.1)),
    ("poisson", (700,), stats.poisson(700)),
    ("binomial", (9, 0.7), stats.binom(9, 0.7)),
    ("negative_binomial", (0.5, 0.1), stats.nbinom(0.5, 0.1)),
    ("choice", (3,), stats.randint(0, 3)),
]


@pytest.mark.parametrize(("method", "parameters", "law"), LAWS, ids=[law[0] for law in LAWS])
def test_latent_draws_have_numpys_laws_and_repeat_with_their_normals(method, parameters, law):
    rng, count = LatentGenerator("test"), 20_000
    draws = getattr(rng, method)(*parameters, size=(count // 4, 4))
    points = law.ppf([0.01, 0.2, 0.5, 0.8, 0.95, 0.999])
    chances = law.cdf(points)
    errors = np.sqrt(chances * (1 - chances) / count)
    assert (abs(np.mean(draws.reshape(-1, 1) <= points, axis=0) - chances) <= 4 * errors).all()
    rng.begin(rng.used)
    np.testing.assert_array_equal(getattr(rng, method)(*parameters, size=draws.shape), draws)
    assert np.ndim(getattr(rng, method)(*parameters)) == 0
    assert not rng.has_unsteered_draws


def assert_the_exact_arl(name, target, repeats):
    keys, exact = leaps()[name]
    chart = hcwatch.calibrate(**keys, target_arl=target, splitting_repeats=repeats, validation_trials=0, cores=1)
    error = SPREAD_OF_A_REPEAT / math.sqrt(repeats)  # so few repeats tell their own error only roughly
    assert 0 < chart.arl_se / chart.arl < 3 * error
    assert abs(math.log(exact(chart.threshold) / target)) < 3.5 * error


def test_hotellings_chart():
    assert_the_exact_arl("Hotelling", 1e6, repeats=4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CUSUM, exponential", "own code, Poisson", "own code, own family", "own code, ranks"])
def test_families_filters_and_own_code(name):
    assert_the_exact_arl(name, 3e5, repeats=4)


class Zipf:
    def __init__(self, n_streams):
        pass

    def draw(self, rng, since):
        return rng.zipf(4, since.shape)


class Drifting:
    def __init__(self, n_streams, slope):
        self.level, self.slope = 0, slope

    def update(self, observations, pvalues):
        self.level += self.slope
        return observations.max() + self.level


def test_draws_that_cannot_be_steered_are_refused():
    with pytest.raises(ValueError, match=r"must steer a family's draws.*poisson"):
        hcwatch.calibrate(Largest, n_streams=5, family=Zipf, target_arl=1e8)


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "cause"), [(-0.002, "goes on changing"), (0.002, "goes on rising")])
def test_a_hazard_that_never_settles_is_refused(slope, cause, monkeypatch):
    monkeypatch.setattr("hcwatch.simulation.splitting.shaking._MOST_WORK", 2)  # which only shortens the wait
    drifting = {"file": Drifting, "parameters": {"slope": slope}}
    with pytest.raises(ValueError, match=cause):
        hcwatch.calibrate(drifting, n_streams=5, target_arl=1e6, splitting_repeats=8, validation_trials=0, cores=1)
