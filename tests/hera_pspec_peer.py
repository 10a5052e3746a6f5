"""hera_pspec's visibility spectra under our taper and cosmology, for a test and a benchmark."""

from unittest import mock

import hera_pspec
import numpy as np
from astropy.cosmology import Planck18
from uvtools import dspec

from triadspec.estimate.core.delay import Taper
from triadspec.instrument.band import Band


def peer_beam(path):
    omega_m = Planck18.Om0 + Planck18.Onu0
    cosmology = hera_pspec.conversions.Cosmo_Conversions(
        Om_L=1 - omega_m, Om_b=Planck18.Ob0, Om_c=omega_m - Planck18.Ob0, H0=Planck18.H0.value
    )
    return hera_pspec.PSpecBeamUV(path, cosmo=cosmology)


def peer_spectra(first, second, beam, pairs, channels, *, chromatic=True, **options):
    """For each pair, the cross-power at delays from zero up, averaged over time and ±τ.

    hera_pspec turns Jy into mK channel by channel, which tilts the taper. Without ``chromatic``
    it uses the band's centre, as the paper does.
    """
    # hera_pspec takes its taper only by name.
    with mock.patch.object(
        dspec, "gen_window", lambda _, n, **__: Taper(Band(1e8, 1e5, n)).weights
    ):
        data = hera_pspec.PSpecData(
            dsets=[first.copy(), second.copy()], wgts=[None, None], beam=beam
        )
        if chromatic:
            data.Jy_to_mK()
        else:
            centre = first.freq_array[slice(*channels)].mean()
            for uvdata in data.dsets:
                uvdata.data_array *= beam.Jy_to_mK(float(centre), pol="xx")[0]
                uvdata.vis_units = "mK"
        result = data.pspec(
            pairs,
            pairs,
            (0, 1),
            [("xx", "xx")],
            spw_ranges=[channels],
            taper="ours",
            verbose=False,
            **options,
        )
    spectra = {}
    for pair in pairs:
        power = np.fft.ifftshift(result.get_data((0, (pair, pair), ("xx", "xx"))).real.mean(axis=0))
        steps = np.arange((power.size + 1) // 2)
        spectra[pair] = (power[steps] + power[-steps]) / 2
    return spectra


def triad_means(spectra, table):
    """Those spectra in the layout of our table: each triad's mean over its legs."""
    rows = []
    for name in dict.fromkeys(table["triad"]):
        a, b, c = map(int, name.split("-"))
        rows.append(np.mean([spectra[pair] for pair in ((a, b), (b, c), (a, c))], axis=0))
    return np.concatenate(rows)
