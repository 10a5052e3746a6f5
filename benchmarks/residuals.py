"""How much of the RMS residuals is due to dropped delays, to the seventh antenna and to the sky.

Each figure is the root of the mean square over many cheap realisations of Model 1.
"""

from dataclasses import replace

import numpy as np
from common import parser, report
from numpy.typing import NDArray

from triadspec.config.schema import Config
from triadspec.instrument.array import HERA_SPACING, AntennaArray, paper_array
from triadspec.instrument.beam_models import load_beam
from triadspec.instrument.site import SITES, drift_scan_dates, earth_location, sidereal_hours
from triadspec.simulate.build import band_of, gaussian_field
from triadspec.simulate.foreground_jobs import scene_of
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal_jobs import observe_fields
from triadspec.sky.catalogue import load_catalogue
from triadspec.sky.sources import Sources
from triadspec.sky.synthetic import synthetic_sky
from triadspec.validate.build import powers_of, setup_of
from triadspec.validate.realisations import realise, signal_spectrum
from triadspec.validate.scorecard import PAPER_TRIADS
from triadspec.validate.settings import Analysis
from triadspec.visibilities.arrays import Visibilities

CONFIG = Config()
SITE = earth_location(*SITES["hera"])
BEAM = load_beam("hera", band_of(CONFIG.band))
SEVENTH = 53


def seventh_antennas() -> list[NDArray]:
    """The places on HERA's grid, north of antenna 0, that keep the paper's longest baseline."""
    six = np.array([at for number, at in paper_array().positions.items() if number != SEVENTH])
    steps = [(x + y / 2, y * np.sqrt(3) / 2, 0) for y in range(9) for x in range(-y, 9)]
    places = six[0] + HERA_SPACING * np.array(steps)
    distances = np.linalg.norm(places[:, None] - six, axis=-1)
    return list(places[(distances.min(axis=1) > 1) & (distances.max(axis=1) < 8.01 * HERA_SPACING)])


def observed(array: AntennaArray, sources: Sources, n_lsts: int) -> Visibilities:
    scan, instrument = CONFIG.observation, Instrument(array, BEAM)
    jd = drift_scan_dates(scan.lst_start, scan.lst_stop, n_lsts, SITE)
    data = foreground_visibilities(scene_of(instrument, sources, SITE, jd), engine="direct")
    return instrument.visibilities(data, jd, sidereal_hours(jd, SITE))


def residuals(model: Visibilities, spectrum: NDArray, count: int, average: bool) -> NDArray:
    """The RMS of the three featured triads and of all together, and σ_c."""
    setup = setup_of(model, BEAM, Analysis(average_delays=average))
    spectra = powers_of(model, setup, model=model)
    found = realise(spectra, model, spectrum, count, CONFIG.seed)
    each = [*(found.triad_rms[name] for name in PAPER_TRIADS), found.residual_rms, found.sigma_c]
    return np.sqrt(np.mean(np.square(each), axis=1))


def in_percent(values: NDArray) -> list:
    return np.round(100 * np.asarray(values), 2).tolist()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("catalogue", help="synthetic, gleam, or a catalogue's path")
    given = arguments.parse_args()
    n_lsts, count, n_others = (24, 4, 2) if given.quick else (300, 30, 8)
    array, seed = paper_array(), CONFIG.seed
    field = gaussian_field(CONFIG.signal.grf, BEAM.band, CONFIG.signal.field_size)
    cubes = observe_fields(replace(field, cells=96), Instrument(array, BEAM), 96, seed, range(30))
    spectrum = signal_spectrum(cubes.data)

    sources = load_catalogue(given.catalogue, min_flux=0.05, seed=seed)
    model = observed(array, sources, n_lsts)
    results = {
        "columns": [*PAPER_TRIADS.values(), "all triads", "sigma_c"],
        "every_third_delay": in_percent(residuals(model, spectrum, 4 * count, False)),
        "averaged_delays": in_percent(residuals(model, spectrum, 4 * count, True)),
    }
    # The comparisons of arrays and of skies leave out the faint sources, for speed.
    bright = sources[sources.flux >= 0.5]
    places = seventh_antennas()
    chosen = np.linspace(0, len(places) - 1, n_others).astype(int)
    arrays = [AntennaArray({**array.positions, SEVENTH: places[n]}) for n in chosen]
    for name, scenes in (
        ("bright_sources_alone", [(array, bright)]),
        ("seventh_antennas", [(other, bright) for other in arrays]),
        ("synthetic_skies", [(array, synthetic_sky(0.5, n)) for n in range(n_others)]),
    ):
        models = (observed(*scene, n_lsts) for scene in scenes)
        results[name] = in_percent([residuals(m, spectrum, count, False) for m in models])
    report(results | {"places_for_the_seventh": len(places)}, given.json)


if __name__ == "__main__":
    main()
