"""How often the verdict fails a correct estimator, over seeded runs of the smoke preset's size.

Each run has its own foregrounds, Gaussian fields and mosaics, and two of a pool of 21cmFAST boxes.
"""

from collections import defaultdict

import numpy as np
from common import parser, report

from triadspec import load_beam
from triadspec.config.schema import Config
from triadspec.instrument.site import SITES, drift_scan_dates, earth_location, sidereal_hours
from triadspec.pipeline.template import project_template
from triadspec.settings.files import read_settings
from triadspec.simulate.build import array_of, band_of, gaussian_field, reionisation_box
from triadspec.simulate.foreground_jobs import scene_of
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal_jobs import observe_fields
from triadspec.simulate.tiled_signal import observe_tiles
from triadspec.sky.synthetic import synthetic_sky
from triadspec.sky.tiling import Tile
from triadspec.validate.build import setup_of
from triadspec.validate.jobs import comparison_of
from triadspec.validate.verdict import judge

SMOKE = Config.parse(read_settings(project_template() / "workflow/presets/smoke.yaml"))


def verdict(seed: int, n_lsts: int, instrument: Instrument, pool: list[Tile]) -> dict:
    signal, scan = SMOKE.signal, SMOKE.observation
    site = earth_location(*SITES["hera"])
    jd = drift_scan_dates(scan.lst_start, scan.lst_stop, n_lsts, site)
    scene = scene_of(instrument, synthetic_sky(SMOKE.foregrounds.min_flux, seed), site, jd)
    sky, lst = foreground_visibilities(scene, engine="direct"), sidereal_hours(jd, site)
    field = gaussian_field(signal.grf, instrument.band, signal.field_size)
    chosen = np.random.default_rng(seed).choice(len(pool), 2, replace=False)
    signals = {
        "grf": observe_fields(field, instrument, signal.pixels, seed, range(n_lsts)),
        "21cmfast": observe_tiles(
            [pool[index] for index in chosen],
            instrument,
            field_size=signal.field_size,
            n_lsts=n_lsts,
            seed=seed,
            title="Model 2",
            description="two boxes",
        ),
    }
    model = instrument.visibilities(sky, jd, lst)
    setup, metrics = setup_of(model, instrument.beam, SMOKE.analysis), {}
    for name, added in signals.items():
        total = instrument.visibilities(sky + added.data, jd, lst)
        metrics[name] = comparison_of(total, model, setup, added).headline()
    return judge(metrics, {})


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--runs", type=int, default=200)
    arguments.add_argument("--lsts", type=int, default=SMOKE.observation.n_lsts)
    given = arguments.parse_args()
    band, box = band_of(SMOKE.band), SMOKE.signal.reionisation
    instrument = Instrument(array_of(None), load_beam("hera", band))
    pixel_size = SMOKE.signal.field_size / SMOKE.signal.pixels
    pool = [
        Tile.from_box(
            reionisation_box(box, band, 0, n).temperature, box.box_size, pixel_size, coeval=True
        )
        for n in range(2 if given.quick else 8)
    ]
    runs, failed, shares = 3 if given.quick else given.runs, [], defaultdict(list)
    for seed in range(runs):
        found = verdict(seed, given.lsts, instrument, pool)
        if not found["passed"]:
            failed.append(seed)
        for check in found["checks"]:
            share = (check["value"] - check["target"]) / check["tolerance"]
            shares[f"{check['model']} {check['quantity']}"].append(share)
    departures = {
        name: {"mean": np.mean(s), "std": np.std(s), "largest": np.abs(s).max()}
        for name, s in shares.items()
    }
    results = {"runs": runs, "failed_seeds": failed, "departure_over_tolerance": departures}
    report(results, given.json)


if __name__ == "__main__":
    main()
