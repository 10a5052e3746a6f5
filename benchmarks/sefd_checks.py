"""How often the checks of an SEFD speak up on sound data, what they find, and what they cost.

Each trial draws an LST, a receiver, up to four nights, and antennas that differ a little in SEFD,
beam and drift of gain. The autocorrelations follow hera_sim's table of HERA's sky, which the checks
do not use, and the noise follows the radiometer equation.
"""

import time
from importlib.metadata import distribution

import numpy as np
from common import parser, peak_gb, report
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from triadspec import AntennaArray, Band, InputError, Reading, Visibilities
from triadspec.estimate.fringe.survey import Survey
from triadspec.estimate.options import Method
from triadspec.estimate.select.inputs import Feed
from triadspec.inputs.scale import scale_of
from triadspec.inputs.sefd.build import with_sefd
from triadspec.instrument.site import SIDEREAL_DAY, drift_scan_dates
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.simulate.observatory import SITE, hexagon, white_noise
from triadspec.sky.synthetic import synthetic_sky
from triadspec.visibilities.recording import Recorded

BAND, OMEGA_PP, JANSKY_PER_KELVIN = Band(152e6, 97656.25, 154), 0.0164, 28.0
SOURCES, BRIGHTEST = synthetic_sky(0.5, 1), 60
# The factors on antenna 0's view of the sky, and on its autocorrelation.
FAULTS = {"sound": (1, 1), "feed turned by 75°": (0.26, 1), "autocorrelation doubled": (1, 2)}


def hera_sim_sky() -> CubicSpline:
    """K against LST in hours."""
    table = np.load(distribution("hera_sim").locate_file("hera_sim/data/HERA_Tsky_Reformatted.npz"))
    kelvin = table["tsky"][0, :, np.abs(table["freqs"] - 0.16).argmin()]
    hours = table["lsts"] * 12 / np.pi
    return CubicSpline([*hours, hours[0] + 24], [*kelvin, kelvin[0]], bc_type="periodic")


def irregular(count: int, rng: np.random.Generator) -> AntennaArray:
    """Dishes at random in a core, at least 14 m apart."""
    places, reach = list[NDArray](), 11 * count**0.5
    while len(places) < count:
        place = np.append(rng.uniform(-reach, reach, 2), 0)
        if all(np.linalg.norm(place - other) > 14 for other in places):
            places.append(place)
    return AntennaArray(dict(enumerate(places)))


def voltages(array: AntennaArray, lst: float, widths: NDArray) -> NDArray:
    """Each antenna's response (n_channels, n_antennas, n_sources) to the brightest sources."""
    hour_angle, dec, latitude = (
        np.radians(15 * lst - SOURCES.ra),
        np.radians(SOURCES.dec),
        SITE.lat.rad,
    )
    meridian = np.cos(dec) * np.cos(hour_angle)
    north = np.sin(dec) * np.cos(latitude) - meridian * np.sin(latitude)
    up = np.sin(dec) * np.sin(latitude) + meridian * np.cos(latitude)
    towards = np.array([-np.cos(dec) * np.sin(hour_angle), north, up])
    exponent, flux = (up - 1) * np.pi / OMEGA_PP, SOURCES.flux_at(np.array([BAND.centre])).ravel()
    seen = np.argsort(np.log(flux) + exponent)[-BRIGHTEST:]
    amplitude = np.sqrt(flux[seen] * np.exp(exponent[seen] / widths[:, None] ** 2))
    delays = np.array(list(array.positions.values())) @ towards[:, seen] / SPEED_OF_LIGHT
    phases = (2 * np.pi * BAND.frequencies[:, None, None] * delays).astype(np.float32)
    return amplitude.astype(np.float32) * (np.cos(phases) + 1j * np.sin(phases))


def observe(
    array: AntennaArray,
    fault: tuple[float, float],
    rng: np.random.Generator,
    scans: int,
    nights: int,
) -> tuple[Recorded, float]:
    """Scans of two integrations, and their mean SEFD."""
    count, seconds = len(array.numbers), rng.choice([10.7, 100.0])
    starts = rng.uniform(0, 24) + np.linspace(0, rng.choice([0.5, 2, 6]), scans)
    lst = (starts[:, None] + np.array([0, seconds / 3600])).ravel()
    widths, i, j = rng.normal(1, 0.02, count), *np.array(array.pairs).T
    each = (voltages(array, start, widths) for start in starts)
    sky = np.array([(v.conj() @ v.swapaxes(1, 2))[:, i, j].T for v in each]).repeat(2, axis=0)
    sky[:, i == 0] *= fault[0]
    usual = JANSKY_PER_KELVIN * (hera_sim_sky()(lst % 24) + rng.uniform(40, 150))
    sefd = np.outer(usual, rng.lognormal(0, 0.05, count)).astype(np.float32)
    sefd[:, 0] *= fault[1]
    samples, data = (seconds * BAND.channel_width) ** 0.5, []
    for _ in range(nights):
        crosses = (
            sky
            + white_noise(rng, sky.shape) * np.sqrt(sefd[:, i] * sefd[:, j])[..., None] / samples
        )
        autos = sefd[..., None] * (1 + rng.normal(size=(*sefd.shape, BAND.n_channels)) / samples)
        drift = rng.normal(0, 0.01) + rng.normal(0, 0.01, count)
        gains = rng.lognormal(0, 0.2, count) * np.exp(
            np.outer(np.sin(lst + rng.uniform(0, 7)), drift)
        )
        power_gains = np.hstack([gains[:, i] * gains[:, j], gains**2]) ** 0.5
        data.append((np.hstack([crosses, autos]) * power_gains[..., None]).astype(np.complex64))
    days = np.arange(nights)[:, None] + lst / 24
    pairs = [*array.pairs, *((number, number) for number in array.numbers)]
    source = Recorded(
        Visibilities(
            data=np.concatenate(data),
            pairs=pairs,
            array=array,
            band=BAND,
            jd=drift_scan_dates(0, 1, 1, SITE)[0] + days.ravel() * SIDEREAL_DAY / 86400,
            lst=np.tile(lst % 24, nights),
            weights=np.full((days.size, len(pairs)), seconds),
            calibrated=False,
            location=SITE,
        )
    )
    # The weights are seconds, as a file's are, so the radiometer equation is checked too.
    source.states_durations = True
    return source, float(usual.mean())


def remarks(source: Recorded, sefd: float) -> list[str]:
    """All that the checks say, besides the note of which SEFD is used."""
    notes: list[str] = []
    try:
        with_sefd(
            Feed(
                data=source,
                omega_pp=OMEGA_PP,
                scale=scale_of(Method(sefd=sefd)),
                survey=Survey([source], OMEGA_PP),
            ),
            None,
            None,
            Method(sefd=sefd),
            Reading(),
            notes,
            [],
        )
    except InputError as error:
        return [str(error)]
    return [note for note in notes if not note.startswith("V_eff comes from")]


def main() -> None:
    given, rng = parser(__doc__).parse_args(), np.random.default_rng(0)
    results: dict[str, object] = {}
    for layout in ("hexagon", "irregular"):
        for name, fault in FAULTS.items():
            trials, said = (200 if name == "sound" else 40) // (10 if given.quick else 1), []
            for _ in range(trials):
                array = hexagon(2) if layout == "hexagon" else irregular(19, rng)
                said.append(remarks(*observe(array, fault, rng, 8, rng.integers(1, 5))))
            if name == "sound":
                results[f"{layout}: remarks in {trials} sound trials"] = [x for x in said if x]
            else:
                found = sum(any("antenna 0 " in note for note in notes) for notes in said)
                results[f"{layout}, {name}: named"] = f"{found} of {trials}"
    array = hexagon(4 if given.quick else 10)
    source, sefd = observe(array, FAULTS["sound"], rng, 2, 1)
    start = time.process_time()
    remarks(source, sefd)
    results[f"seconds for two looks at {len(array.numbers)} antennas"] = time.process_time() - start
    results["peak GB, with the simulation"] = peak_gb()
    report(results, given.json)


if __name__ == "__main__":
    main()
