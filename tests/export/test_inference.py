"""Our band powers, windows and covariance, in the real pspec_likelihood."""

import re
from dataclasses import replace
from functools import cache

import attrs
import numpy as np
import pytest
import support
from astropy import units
from astropy.cosmology import Planck18
from pspec_likelihood import Gaussian, MarginalizedLinearPositiveSystematics
from scipy.optimize import brentq
from scipy.stats import multivariate_normal
from support import (
    OMEGA_PP,
    ROOT,
    estimate_plainly,
    foregrounds,
    white_power,
    with_noise,
    with_white_signal,
)

from triadspec import Estimate, InputError, Options
from triadspec.export.inference import ClosureLikelihood, data_model

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Ignoring data")]
H = Planck18.h


def theory(z, k, parameters):
    """Δ² for k in 1/Mpc, of P = amplitude × (k h⁻¹ Mpc)⁻² in mK² (Mpc/h)³."""
    return parameters[0] * (k / H) / (2 * np.pi**2) * units.mK**2


def spectrum(amplitude):
    return lambda k: amplitude / k**2


def bound(log_l):
    """The amplitude at which ln L has fallen by 2."""
    return brentq(lambda amplitude: log_l(amplitude) - log_l(0) + 2, 0, 1e4 * white_power(1e-3))


@cache
def observed(n_lsts, flux_error, step=3):
    rng, model = np.random.default_rng(1), foregrounds(n_lsts)
    sky = with_white_signal(model, rng, 1e-3)
    first, second = (with_noise(sky, rng, 0.01) for _ in range(2))
    given = {"omega_pp": OMEGA_PP, "flux_error": flux_error, "options": Options(delay_step=step)}
    return estimate_plainly(first, cross=second, model=model, **given)


@pytest.mark.parametrize("marginal", [False, True])
def test_it_gives_our_likelihood_for_few_modes_and_an_uncertain_flux_scale(marginal):
    stored = Estimate.read(ROOT / "tests/data/release_0_2_0/results")
    covariance = stored.covariance.copy()
    covariance.meta["flux_scale"] = {"error": np.linspace(0.1, 0.3, 23), "ratio": 1.3}
    covariance.meta |= {"lost": np.full(23, 3e6), "linearity": np.full(23, 0.8)}
    averaged = stored.averaged.copy()
    averaged["delta_sq_upper"][2] *= np.nan
    for estimate in (stored, replace(stored, covariance=covariance, averaged=averaged)):
        likelihood = ClosureLikelihood(estimate, theory, marginal=marginal)
        for amplitude in (0, 1e7, 1e8, 1e9):
            ours = estimate.log_likelihood(spectrum(amplitude), marginal=marginal)
            assert likelihood.loglike([amplitude]) == pytest.approx(ours, rel=1e-6)


def test_its_own_upper_limit_likelihood_is_ours_where_the_errors_are_gaussian_and_fixed():
    estimate, unit = observed(300, 0), white_power(1e-3)
    theirs = MarginalizedLinearPositiveSystematics(model=data_model(estimate, theory))
    # With many modes, that holds for a theory well below the noise.
    for amplitude in (0, 0.2 * unit):
        ours = estimate.log_likelihood(spectrum(amplitude), marginal=True)
        assert theirs.loglike([amplitude], None) == pytest.approx(ours, rel=0.01)

    # And for any theory, if all of the variance is of the kind that we take to be Gaussian.
    table = estimate.covariance.copy()
    scatter = {name: np.zeros_like(part) for name, part in table.meta["scatter"].items()}
    variance = table["closure"][table["k"] == table["k_other"]].value
    table.meta["scatter"] = scatter | {"excess": variance}
    gaussian = replace(estimate, covariance=table)
    for amplitude in (unit, 5 * unit):
        ours = gaussian.log_likelihood(spectrum(amplitude), marginal=True)
        assert ours < -20
        assert theirs.loglike([amplitude], None) == pytest.approx(ours, rel=1e-4)


def test_the_bound_is_ours_where_the_package_normalises_windows_and_freezes_its_classes(
    monkeypatch,
):
    """Its main branch does both. Its release does neither, so they are done for it here."""
    estimate = observed(300, 0)
    model = data_model(estimate, theory)
    sums = model.window_function.sum(axis=1, keepdims=True)
    normalised = attrs.evolve(
        model, window_function=model.window_function / np.where(sums, sums, 1)
    )

    ours = bound(lambda amplitude: estimate.log_likelihood(spectrum(amplitude), marginal=True))
    theirs = MarginalizedLinearPositiveSystematics(model=normalised)
    assert bound(lambda a: theirs.loglike([a], None)) == pytest.approx(ours, rel=0.03)

    def refuse(self, name, value):
        if name.startswith("_"):
            raise attrs.exceptions.FrozenInstanceError
        object.__setattr__(self, name, value)

    monkeypatch.setattr(ClosureLikelihood, "__setattr__", refuse)
    closure = ClosureLikelihood(estimate, theory, marginal=True)
    assert bound(lambda a: closure.loglike([a])) == pytest.approx(ours, rel=1e-5)


@pytest.mark.parametrize(("n_lsts", "flux_error", "shortfall"), [(300, 0, 0.016), (2, 0.08, 0.114)])
def test_its_own_bound_is_lower_than_ours_by_what_the_manual_says(n_lsts, flux_error, shortfall):
    estimate = observed(n_lsts, flux_error)
    theirs = MarginalizedLinearPositiveSystematics(model=data_model(estimate, theory))
    ours = bound(lambda amplitude: estimate.log_likelihood(spectrum(amplitude), marginal=True))
    ratio = bound(lambda amplitude: theirs.loglike([amplitude], None)) / ours
    assert 1 - ratio == pytest.approx(shortfall, abs=0.004)


def test_correlated_bins_keep_their_covariance():
    estimate, amplitude = observed(40, 0, step=1), white_power(1e-3)
    size = len(estimate.averaged)
    assert np.count_nonzero(data_model(estimate, theory).covariance) < size / 2
    theirs = Gaussian(model=data_model(estimate, theory, correlated=True))
    normal = multivariate_normal(
        estimate.averaged["p_closure"].value, estimate.covariance["closure"].value.reshape(size, -1)
    )
    faint, bright = (normal.logpdf(estimate.expected_power(spectrum(a))) for a in (0, amplitude))
    change = theirs.loglike([amplitude], ()) - theirs.loglike([0], ())
    assert change == pytest.approx(bright - faint, rel=0.01)


def test_pseudo_units_and_theories_that_are_not_finite_are_refused():
    estimate = Estimate.read(ROOT / "tests/data/release_0_2_0/results")
    with pytest.raises(InputError, match="finite"):
        ClosureLikelihood(estimate, theory).loglike([np.nan])
    estimate.summary["options"]["estimator"] = "earlier"
    with pytest.raises(InputError, match="pseudo"):
        data_model(estimate, theory)


@pytest.mark.filterwarnings("ignore")
def test_the_manuals_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    halves = [support.hera_pspec_file(f"zen.{x}.xx.LST.1.28828.uvOCRSA") for x in ("even", "odd")]
    estimate_plainly(halves[0], cross=halves[1]).write("first")
    page, names = (ROOT / "docs/export.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    result, wanted = names["result"], {"HII_EFF_FACTOR": 20}
    k = np.unique(result.window_matrix["k_true"].value)
    delta_sq = names["theory"](result.summary["redshift"], k * H, wanted).value
    # Reionisation gives some tens of mK² near 1 h/Mpc.
    assert 3 < np.interp(1, k, delta_sq) < 100
    ours = result.log_likelihood(lambda k: 2 * np.pi**2 * delta_sq / k**3)
    assert names["log_l"] == pytest.approx(ours, rel=1e-6, abs=1e-9)
