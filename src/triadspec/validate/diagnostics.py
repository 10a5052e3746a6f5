"""What the foregrounds and the instrument settle on their own: flags, wedges and windows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable, vstack
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.averaging import Average, average
from triadspec.estimate.core.bias import expected_bias
from triadspec.estimate.core.setup import Setup, window_reach
from triadspec.estimate.observables.table import observable_of
from triadspec.estimate.results.tables import Spectra
from triadspec.physics.cosmology import SPEED_OF_LIGHT, WAVENUMBER_UNIT
from triadspec.validate.build import measure_simulation
from triadspec.validate.comparison import with_error
from triadspec.validate.windows import Windows, fringes_towards
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.pointing import ZENITH

# Where the paper draws its cylindrical windows, in h/Mpc.
WINDOW_K_PARALLEL = 0.4
# Neighbouring LSTs see the same sources, so statistics of the foregrounds resample long stretches.
_STRETCHES = 10


def mean_over_sky(values: NDArray, weights: NDArray | float = 1.0) -> Average:
    """The mean over LST, the first axis, of a property of the foregrounds."""
    stretches = np.arange(len(values)) * _STRETCHES // len(values)
    return average(values.astype(float), np.asarray(weights), stretches)


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """Tables of a foreground ``model``.

    ``featured`` are the indices of the triads whose windows are tabulated, and ``example`` that
    of the triad that is followed through LST.
    """

    model: Visibilities
    setup: Setup
    featured: list[int]
    example: int

    @cached_property
    def spectra(self) -> Spectra:
        return measure_simulation(self.model, self.setup, model=self.model).spectra()

    def tables(self) -> dict[str, QTable]:
        """Every table, by the name of its file."""
        array = self.model.array
        east, north, up = np.array(list(array.positions.values())).T * units.m
        cylindrical, spherical = self._featured_windows()
        return {
            "antennas": QTable({"number": array.numbers, "east": east, "north": north, "up": up}),
            "triads": self.triads_table,
            "foreground_spectra": self.spectra.spectra_table(),
            "delay_windows": self._example_table(),
            "cylindrical_windows": cylindrical,
            "spherical_windows": spherical,
            "window_matrix": self.window_matrix(),
        }

    def _per_sample(self, g: int) -> tuple[NDArray, NDArray]:
        """One triad's expected inter-baseline bias and chromatic volume ratio, less 1."""
        triad = self.setup.triads[g]
        legs = at_zenith = self.model.baselines(triad.legs)
        if self.model.pointing is not None:
            # The overlaps are those of a beam at the zenith, so the foregrounds are phased to it.
            offsets, frequencies = self.model.pointing - ZENITH, self.model.band.frequencies
            at_zenith = legs / fringes_towards(triad.vectors, offsets, frequencies)
        return (
            expected_bias(at_zenith, triad, self.setup.taper, self.setup.overlaps[g]) - 1,
            closure.chromatic_volume_ratio(legs, triad, self.setup.taper, self.setup.beam_spectrum)
            - 1,
        )

    @cached_property
    def triads_table(self) -> QTable:
        """A row for each triad."""
        setup, samples, rows = self.setup, self.spectra.samples, []
        for g, triad in enumerate(setup.triads):
            flagged = mean_over_sky(samples.flagged[:, g])
            bias, chromatic = (mean_over_sky(x, samples.weight[:, g]) for x in self._per_sample(g))
            kept = 1 - float(flagged.value)
            # The paper's estimator allows for the overlaps that are 1.
            neglected = np.abs(setup.overlaps[g])
            neglected[0, triad.identical_legs] = 0
            rows.append(
                {
                    "triad": triad.name,
                    "description": triad.description,
                    "featured": self.featured.index(g) + 1 if g in self.featured else 0,
                    "wedge_delay": setup.wedge_edges[g] * 1e9 * units.ns,
                    "wedge_k": setup.distances.k_parallel(setup.wedge_edges[g]) * WAVENUMBER_UNIT,
                    **with_error("flagged_fraction", flagged),
                    "sensitivity_loss": 1 - kept**0.5,
                    "sensitivity_loss_err": float(flagged.error) / (2 * max(kept, 1e-9) ** 0.5),
                    "beam_overlap": neglected.max(),
                    **with_error("expected_bias", bias),
                    **with_error("chromatic_difference", chromatic),
                }
            )
        return QTable(rows)

    def _example_table(self) -> QTable:
        """One triad at each LST: its legs' amplitudes, V_eff, and its delay window."""
        setup, samples, g = self.setup, self.spectra.samples, self.example
        triad, band = setup.triads[g], setup.band
        legs = self.model.baselines(triad.legs)
        window = np.fft.fftshift(
            closure.delay_window(
                legs, triad, setup.taper, observable_of(triad, setup.options).carrier(legs)
            ),
            -1,
        )
        return QTable(
            {
                "lst": samples.lst * units.hour,
                "v_hat": (closure.leg_weights(legs, triad, setup.taper) / triad.multiplicity)
                ** -0.5
                * units.Jy,
                "v_eff": samples.v_eff[:, g] * units.Jy,
                "flagged": samples.flagged[:, g],
                "window": (window / window.max(axis=-1, keepdims=True)).astype(np.float32),
            },
            meta={
                "triad": triad.name,
                "description": triad.description,
                "delay_ns": (np.fft.fftshift(band.delays) * 1e9).tolist(),
                "reach_ns": window_reach(triad, band, setup.options) * 1e9,
                "min_veff": setup.options.min_veff,
                "min_dynamic_range": setup.options.min_dynamic_range,
            },
        )

    def _featured_windows(self) -> tuple[QTable, QTable]:
        """The featured triads' cylindrical windows at one k_∥, and spherical ones at each delay."""
        distances = self.setup.distances
        delay = WINDOW_K_PARALLEL / float(distances.k_parallel(1.0))
        delay = min(delay, self.setup.delays[-1])
        cylinders, spheres = list[QTable](), list[QTable]()
        for kind in ("closure", "vis"):
            windows = Windows.of(self.spectra, self.model, closure=kind == "closure", joint=False)
            (k_perp, k_parallel), (k, matrices) = windows.grid(), windows.spherical()
            densities = windows.cylindrical(delay)
            for g in self.featured:
                label = {"triad": windows.triads[g].name, "estimator": kind}
                cylinder = QTable({"k_perp": k_perp * WAVENUMBER_UNIT})
                cylinder["window"] = densities[g].astype(np.float32) / WAVENUMBER_UNIT**2
                sphere = QTable({"k": self.spectra.k[g] * WAVENUMBER_UNIT})
                sphere["window"] = matrices[g].astype(np.float32)
                for table, stack in ((cylinder, cylinders), (sphere, spheres)):
                    table.add_columns(list(label.values()), names=list(label), indexes=[0, 0])
                    stack.append(table)
        cylindrical, spherical = vstack(cylinders), vstack(spheres)
        cylindrical.meta = {
            "k_parallel": k_parallel.tolist(),
            "estimate_k_parallel": float(distances.k_parallel(delay)),
            "horizon_slope": float(
                distances.k_parallel(1 / SPEED_OF_LIGHT) / distances.k_perpendicular(1.0)
            ),
        }
        spherical.meta = {"k_true": k.tolist()}
        return cylindrical, spherical

    def window_matrix(self) -> QTable:
        """The averaged spectrum's window: the estimate at ``k`` is Σ weight × P(``k_true``)."""
        estimates = self.spectra.joint(self.spectra.k).value
        weights = {}
        for kind in ("closure", "vis"):
            windows = Windows.of(self.spectra, self.model, closure=kind == "closure")
            k, matrices = windows.spherical()
            weights[kind] = windows.combine(matrices).ravel()
        return QTable(
            {
                "k": np.repeat(estimates, k.size) * WAVENUMBER_UNIT,
                "k_true": np.tile(k, estimates.size) * WAVENUMBER_UNIT,
                **weights,
            }
        )

    def metrics(self) -> dict[str, Any]:
        """The scalars of `triads_table` by triad, and the chromatic volume over all of them."""
        table, samples = self.triads_table, self.spectra.samples
        columns = [name for name in table.colnames if name != "triad"]
        differences = np.stack([self._per_sample(g)[1] for g in range(len(table))], axis=1)
        typical = mean_over_sky(np.abs(differences), samples.weight).mean()
        return {
            "omega_pp": self.setup.omega_pp,
            "redshift": self.setup.distances.redshift,
            "flagged_fraction": dict(zip(table["triad"], table["flagged_fraction"], strict=True)),
            "triads": {
                str(row["triad"]): {name: row[name] for name in columns} for row in table.as_array()
            },
            **with_error("chromatic_difference", typical),
        }
