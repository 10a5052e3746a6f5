"""Whether Model 2's error bars and limits cover the difference between runs of different seeds.

Each run has the settings of the default run or of a preset, with a shallow sky. Its seed gives it
its own boxes, mosaics and foregrounds. The truth for the limits is the mean over the other runs.
"""

from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.table import QTable
from common import parser, report

from triadspec import load_beam
from triadspec.config.checks import checked
from triadspec.config.schema import Config
from triadspec.config.sizes import pixels_of
from triadspec.instrument.site import SITES, drift_scan_dates, earth_location, sidereal_hours
from triadspec.settings.files import merged, read_settings
from triadspec.simulate import signal_jobs
from triadspec.simulate.build import array_of, band_of
from triadspec.simulate.foreground_jobs import scene_of
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal_file import Signal
from triadspec.sky.synthetic import synthetic_sky
from triadspec.validate.build import setup_of
from triadspec.validate.jobs import comparison_of


def model_2(config: Config, instrument: Instrument, seed: int) -> Signal:
    """The signal, from the workflow's own jobs."""
    signal = config.signal
    with TemporaryDirectory() as scratch:
        seen_by, boxes, output = (Path(scratch, f"{name}.npz") for name in "abc")
        instrument.write(seen_by)
        signal_jobs.boxes(
            template_file=[],
            output=boxes,
            model=signal.reionisation,
            band=config.band,
            pixel_size=signal.field_size / pixels_of(config),
            seed=seed,
            span=f"0-{signal.reionisation.n_boxes}",
        )
        signal_jobs.reionisation_signal(
            instrument=seen_by,
            boxes=[boxes],
            output=output,
            field_size=signal.field_size,
            n_lsts=config.observation.n_lsts,
            seed=seed,
        )
        return Signal.read(output)


def averaged(config: Config, instrument: Instrument, seed: int) -> QTable:
    scan, site = config.observation, earth_location(*SITES["hera"])
    jd = drift_scan_dates(scan.lst_start, scan.lst_stop, scan.n_lsts, site)
    scene = scene_of(instrument, synthetic_sky(3, seed), site, jd)
    sky, lst = foreground_visibilities(scene, engine="direct"), sidereal_hours(jd, site)
    signal = model_2(config, instrument, seed)
    model, total = (instrument.visibilities(data, jd, lst) for data in (sky, sky + signal.data))
    setup = setup_of(model, instrument.beam, config.analysis)
    return comparison_of(total, model, setup, signal).averaged_table()


def chi_squared(first: QTable, second: QTable, error: str) -> float:
    difference = (first["p_closure"] - second["p_closure"]).value
    return float(np.mean(difference**2 / (first[error].value ** 2 + second[error].value ** 2)))


def limits_too_low(runs: list[QTable]) -> int:
    count = 0
    for run in runs:
        truth = np.mean([other["p_truth_windowed"].value for other in runs if other is not run], 0)
        count += int(
            np.sum(run["delta_sq_upper"].value < run["k"].value ** 3 / (2 * np.pi**2) * truth)
        )
    return count


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("preset", nargs="?", help="laid over the default settings")
    arguments.add_argument("--runs", type=int, default=12)
    arguments.add_argument("--boxes", type=int, help="in place of the preset's number")
    given = arguments.parse_args()
    settings = read_settings(given.preset) if given.preset else {}
    if given.boxes:
        settings = merged(settings, {"signal": {"21cmfast": {"n_boxes": given.boxes}}})
    config = checked(settings)
    instrument = Instrument(array_of(None), load_beam("hera", band_of(config.band)))
    runs = [averaged(config, instrument, seed) for seed in range(2 if given.quick else given.runs)]
    results = {"runs": len(runs), "limits": sum(map(len, runs)), "too_low": limits_too_low(runs)}
    for error in ("p_closure_err", "p_closure_err_observer"):
        pairs = [chi_squared(*pair, error) for pair in combinations(runs, 2)]
        results[error] = {"mean": np.mean(pairs), "least": min(pairs), "most": max(pairs)}
    ratios = [run["delta_sq_upper"].value / run["delta_sq"].value for run in runs]
    report(results | {"limit_over_power": np.median(ratios)}, given.json)


if __name__ == "__main__":
    main()
