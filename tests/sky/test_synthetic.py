import numpy as np
import pytest
from support import reference_file

from triadspec.sky.catalogue import load_catalogue
from triadspec.sky.synthetic import synthetic_sky


def in_field(sources):
    """The fluxes in 0.77 sr round the South Galactic Pole."""
    inside = ((sources.ra + 30) % 360 < 90) & (np.abs(sources.dec + 30) < 16.5)
    return sources[inside]


def test_counts_at_one_jansky():
    at_154 = in_field(synthetic_sky(0.3, seed=1)).flux_at(np.array([154e6]))[0]
    area = np.pi / 2 * (np.sin(np.radians(46.5)) - np.sin(np.radians(13.5)))
    count = (np.abs(np.log(at_154)) < 0.2).sum()
    assert count / area / 0.4 == pytest.approx(10**3.52, rel=0.1)


def test_a_deeper_sky_only_adds_sources():
    shallow, deep = synthetic_sky(2, seed=3), synthetic_sky(0.5, seed=3)
    np.testing.assert_allclose(deep[deep.flux >= 2].ra, shallow.ra)
    assert "GLEAM" not in shallow.origin
    assert synthetic_sky(2, seed=4).ra[0] != shallow.ra[0]


def test_it_resembles_the_composite_catalogue():
    real = in_field(load_catalogue(reference_file("gleam_composite.csv.gz"), min_flux=0.1))
    ours = in_field(synthetic_sky(0.1, seed=1))
    for cut in (0.1, 0.3, 1, 3):
        assert (ours.flux > cut).sum() == pytest.approx((real.flux > cut).sum(), rel=0.2)
    assert np.median(ours.alpha) == pytest.approx(np.median(real.alpha), abs=0.1)
