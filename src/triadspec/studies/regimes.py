"""The observations of the coverage study: the conditions under which upper limits go wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from triadspec.instrument.band import Band

HERA_BAND, MWA_BAND = Band(152e6, 97656.25, 154), Band(167.075e6, 80e3, 192)


@dataclass(frozen=True, kw_only=True)
class Regime:
    """One kind of observation.

    Attributes
    ----------
    layout : seven dishes in a hexagon; the same, each 15 cm astray; one triad of 14.6 m; that and
        three of up to 58 m; twelve of 14.6 m, each turned by 5° from the last; or an irregular
        core of seven
    cadence, n_lsts, nights : the seconds between integrations, their number, and nights in a half
    sigma : the noise of one channel in one integration, in Jy
    lst_bin : in seconds
    scale : what gives V_eff: the true foregrounds times ``brightness``; a calibrated copy of the
        first half; calibrated data that have no halves; the autocorrelations; or, under a diffuse
        sky, a catalogue or a model of the sources alone
    ripple : the amplitude of each antenna's reflection at 1 µs
    drift : the RMS change of each antenna's phase from one integration to the next, in rad
    crosstalk : in Jy. It lies just outside the wedge, and 3 ns further in the second half.
    channels : points, means of four, or Hann-smoothed. Only the first are declared.
    mwa_flags : flag the edges and centre of every 1.28 MHz, in place of three channels a night
    slope : P ∝ k^(−slope)
    likelihood : take as the limit the likelihood's 97.7% bound on the spectrum's amplitude
    withheld : whether there should be no limit
    by_default : whether the recipe `auto` gets raw data of every baseline, with no other option.
        ``lst_bin`` then only sets the unit of the signal's strength.
    one_night, unequal, hot : of such data: whether they are of a single night; have antennas of
        unequal sensitivity; or see the Galactic plane rise
    systematics : of such data: hera_sim's ``crosstalk`` and mutual ``coupling``
    wander, jumps : the swing of each gain's phase over 8 h in rad, and whether one antenna flips
        by 180° in each night
    ragged : whether each night starts late, ends early, and has a gap and passing flags
    options : settings of `Method` that replace the study's own
    """

    title: str
    cadence: float
    n_lsts: int
    layout: Literal["hexagon", "astray", "triad", "sizes", "turned", "core"] = "hexagon"
    nights: int = 1
    sigma: float = 0.1
    lst_bin: float | None = None
    scale: Literal["model", "copy", "data", "sefd", "catalogue", "sources"] = "model"
    brightness: float = 1.0
    ripple: float = 0.005
    drift: float = 0.0
    crosstalk: float = 0.0
    channels: Literal["point", "averaged", "hann"] = "point"
    mwa_flags: bool = False
    slope: float = 0.0
    likelihood: bool = False
    withheld: bool = False
    by_default: bool = False
    one_night: bool = False
    unequal: bool = False
    hot: bool = False
    systematics: tuple[str, ...] = ()
    wander: float = 0.0
    jumps: bool = False
    ragged: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def lacks_diffuse_sky(self) -> bool:
        return self.scale in ("catalogue", "sources")

    @property
    def scale_is_right(self) -> bool:
        return self.brightness == 1 and not self.lacks_diffuse_sky


_SPARSE = Regime(title="", cadence=450, n_lsts=48)
_NOISY = Regime(title="", cadence=1800, n_lsts=12, nights=40, sigma=7, lst_bin=30)
_NOISIER = replace(_NOISY, cadence=2700, n_lsts=8, nights=80, sigma=10)
_SIZES = Regime(title="", cadence=1800, n_lsts=12, layout="sizes")
_BOUND = Regime(title="", cadence=1800, n_lsts=12, layout="triad", likelihood=True)
_NIGHT = Regime(
    title="",
    cadence=21.4,
    n_lsts=128,
    sigma=4,
    lst_bin=350,
    scale="sefd",
    by_default=True,
    one_night=True,
)
_NIGHTS = replace(_NIGHT, cadence=42.8, n_lsts=64, nights=3, sigma=3, lst_bin=700, one_night=False)
_TRACK = replace(_NIGHTS, cadence=180, n_lsts=100, nights=1, sigma=0.2)
_NOTCH = replace(_TRACK, options={"fringe_filter": "notch"})
_LOBE = replace(_TRACK, lst_bin=2800, options={"fringe_filter": "main_lobe"})
_BOTH = replace(_LOBE, systematics=("crosstalk", "coupling"))
# Each regime's seed follows from its place here.
REGIMES = {
    "drift_short": Regime(title="30 min of drift", cadence=10.7, n_lsts=168),
    "drift_long": Regime(title="2.25 h of drift, binned", cadence=42.8, n_lsts=190, lst_bin=171.2),
    "copy_7": replace(_NOISY, title="calibrated copy, 7 Jy", scale="copy"),
    "copy_10": replace(_NOISIER, title="calibrated copy, 10 Jy", scale="copy"),
    "no_halves_7": replace(_NOISY, title="no halves, 7 Jy", scale="data"),
    "no_halves_10": replace(_NOISIER, title="no halves, 10 Jy", scale="data"),
    "steep": replace(_SPARSE, title="k^-2.7, MWA flags", mwa_flags=True, slope=2.7),
    "catalogue": replace(_SPARSE, title="catalogue, 14.6 m", scale="catalogue", withheld=True),
    "ripple": replace(_NOISY, title="2% gain ripple, 7 Jy", ripple=0.02),
    "faint_model": replace(_SPARSE, title="model 15% too faint", brightness=0.85),
    "last_bin": Regime(
        title="last bin of one integration", cadence=10.7, n_lsts=345, lst_bin=171.2
    ),
    "likelihood": replace(_BOUND, title="likelihood, white"),
    "likelihood_steep": replace(_BOUND, title="likelihood, k^-2.7", slope=2.7),
    "short_triads": replace(_SIZES, title="no diffuse sky in the model", scale="sources"),
    "catalogue_long": replace(
        _SIZES, title="catalogue, 58 m", scale="catalogue", options={"shapes": ["equilateral:58.4"]}
    ),
    "crosstalk": replace(_SPARSE, title="drifting crosstalk", crosstalk=0.06),
    "averaged_channels": replace(
        _SPARSE, title="391 kHz channels, k^-2.7", channels="averaged", slope=2.7, ripple=0
    ),
    "hann": replace(_SPARSE, title="Hann-smoothed channels", channels="hann"),
    "dense_core": Regime(title="overlapping baselines", cadence=30, n_lsts=4, layout="turned"),
    "long_bins": Regime(
        title="no model, 20 min bins", cadence=150, n_lsts=96, lst_bin=1200, scale="data", sigma=1
    ),
    "sefd": replace(_NOISY, title="SEFD, 2% ripples, 7 Jy", scale="sefd", ripple=0.02),
    "drifting_gains": Regime(
        title="SEFD, drifting gains, averaged",
        cadence=10.7,
        n_lsts=160,
        nights=2,
        sigma=5,
        lst_bin=171.2,
        scale="sefd",
        drift=0.15,
        options={"gain_time": 90},
    ),
    "astray": replace(_SPARSE, title="antennas 15 cm astray", layout="astray"),
    "auto_night": replace(_NIGHT, title="auto: one night"),
    "auto_nights": replace(_NIGHTS, title="auto: six nights"),
    "auto_core_night": replace(_NIGHT, title="auto: irregular core, one night", layout="core"),
    "auto_core_nights": replace(_NIGHTS, title="auto: irregular core, six nights", layout="core"),
    "auto_unequal": replace(_NIGHTS, title="auto: unequal antennas", unequal=True),
    "auto_hot": replace(_NIGHTS, title="auto: hot sky", hot=True),
    "notch": replace(_NOTCH, title="notch"),
    "notch_crosstalk": replace(_NOTCH, title="notch: crosstalk", systematics=("crosstalk",)),
    "notch_unsteady": replace(
        _NOTCH,
        title="notch: crosstalk, drift, flips",
        systematics=("crosstalk",),
        wander=1,
        jumps=True,
    ),
    "main_lobe": replace(_LOBE, title="main lobe"),
    "main_lobe_coupling": replace(_BOTH, title="main lobe: crosstalk, coupling"),
    "main_lobe_drift": replace(_BOTH, title="main lobe: those, and drift", wander=1),
    "main_lobe_flips": replace(_BOTH, title="main lobe: those, and flips", jumps=True),
    "main_lobe_night": replace(
        _BOTH,
        title="main lobe: those, in one night",
        one_night=True,
        cadence=90,
        n_lsts=200,
        lst_bin=1400,
    ),
    "auto_ragged": replace(
        _BOTH, title="auto: those, in ragged nights", nights=2, ragged=True, options={}
    ),
    "auto_core_track": replace(_BOTH, title="auto: those, on a core", layout="core", options={}),
}
