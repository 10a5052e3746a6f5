"""Time each piece of code that repeats a library against that library, and compare the results."""

import erfa
import numpy as np
from astropy.coordinates import AltAz, Angle
from astropy.coordinates.erfa_astrom import erfa_astrom
from astropy.time import Time
from common import cpu_timed, parser, report
from ducc0 import fft

from triadspec.instrument.offline import offline
from triadspec.instrument.site import FIRST_JD, earth_location
from triadspec.simulate.astrometry import apparent_places, observer_frames
from triadspec.sky.columns import sexagesimal_degrees
from triadspec.sky.random_modes import draw_modes


def aberration(count: int, rng: np.random.Generator) -> dict[str, float]:
    """Apparent places at one date, against ERFA's light deflection and aberration."""
    site, jd = earth_location(-30.7, 21.4, 1050), np.array([FIRST_JD])
    frame = observer_frames(jd, site)[0]
    with offline():
        at = erfa_astrom.get().apco(AltAz(obstime=Time(jd[0], format="jd"), location=site))
    rows = rng.standard_normal((count, 3))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    columns = np.ascontiguousarray(rows.T)

    def with_erfa() -> np.ndarray:
        deflected = erfa.ldsun(rows, at["eh"], at["em"])
        return frame[:3] @ erfa.ab(deflected, at["v"], at["em"], at["bm1"]).T

    ours, found = cpu_timed(lambda: apparent_places(columns, frame), 9)
    theirs, expected = cpu_timed(with_erfa, 9)
    difference = float(np.abs(found - expected).max())
    return {"seconds": ours, "library_seconds": theirs, "difference": difference}


def angles(count: int, rng: np.random.Generator) -> dict[str, float]:
    """A column of sexagesimal declinations, against astropy's Angle."""
    parts = zip(*rng.integers(0, 60, (3, count)), strict=True)
    texts = [f"-{d:02}:{m:02}:{s:02}.5" for d, m, s in parts]
    ours, found = cpu_timed(lambda: [sexagesimal_degrees(text, hours=False) for text in texts], 3)
    theirs, expected = cpu_timed(lambda: Angle(texts, "deg").deg)
    difference = float(np.abs(found - expected).max())
    return {"seconds": ours, "library_seconds": theirs, "difference": difference}


def random_numbers(cells: int, rng: np.random.Generator) -> dict[str, float]:
    """One row of a Model 1 cube's modes, against numpy's generator and the FFT of that row."""
    amplitudes = np.ones((154, cells // 2 + 1), dtype=np.float32)
    modes, rows = np.empty(amplitudes.shape, dtype=np.complex64), np.arange(154)
    out, transformed = modes.view(np.float32), np.empty_like(modes)
    ours, _ = cpu_timed(lambda: draw_modes(np.uint64(1), 0, amplitudes, rows, out), 51)
    theirs, _ = cpu_timed(lambda: rng.standard_normal(dtype=np.float32, out=out), 51)
    transform, _ = cpu_timed(lambda: fft.c2c(modes, axes=(0,), out=transformed), 51)
    return {"seconds": ours, "library_seconds": theirs, "fft_seconds": transform}


def main() -> None:
    arguments = parser(__doc__).parse_args()
    count, cells = (3_000, 256) if arguments.quick else (300_000, 3072)
    rng = np.random.default_rng(0)
    results = {
        "aberration": aberration(count, rng),
        "angles": angles(count // 10, rng),
        "random_numbers": random_numbers(cells, rng),
    }
    report(results, arguments.json)


if __name__ == "__main__":
    main()
