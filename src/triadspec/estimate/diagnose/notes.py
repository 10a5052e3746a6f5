"""What the diagnosis has to tell the user."""

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.estimate.fringe.diagnosis import delays_outside_the_sky
from triadspec.estimate.plan import Plan
from triadspec.estimate.results.tables import Spectra

# A power of so many times its noise is no accident among a few dozen bins.
_ABOVE, _FAR_ABOVE = 4.0, 10.0
_MOST_LISTED, _STRONGEST = 5, 3
_CURES = {
    "antenna": "[[exclude_antennas]]",
    "baseline": "[[exclude_baselines]]",
    "night": "[[exclude_nights]]",
    "lst": "[[reading.lst_range]]",
    "polarisation": "[[pol]]",
}
_BIAS = (
    "Cuts that are chosen by looking at the result bias a limit low. Cut only where there is "
    "independent evidence of a fault, and state every cut."
)


def _over_noise(spectra: Spectra) -> NDArray:
    powers, _ = spectra.averaged
    return np.nan_to_num(
        powers.closure / np.where(powers.noise_error > 0, powers.noise_error, np.nan)
    )


def _offenders(table: QTable) -> list[tuple[str, str]]:
    """The kinds and names, the worst first. Stretches of LST that touch become one."""
    runs = np.cumsum(
        (table["kind"] != "lst") | (table["rank"] == 0) | (np.roll(table["rank"], 1) == 0)
    )
    found: dict[int, tuple[str, str]] = {}
    for row in np.argsort(table["rank"], kind="stable")[np.sum(table["rank"] == 0) :]:
        kind, name = str(table["kind"][row]), str(table["subject"][row])
        if kind == "lst":
            run = table["subject"][(runs == runs[row]) & (table["kind"] == "lst")]
            name = f"{run[0].split('-')[0]}-{run[-1].split('-')[1]} h"
        found.setdefault(-row - 1 if kind != "lst" else runs[row], (kind, name))
    return list(found.values())


def _differs_between_antennas(table: QTable, null_tests: QTable | None) -> bool:
    """Whether redundant triads disagree, so that the excess cannot be the sky's."""
    if null_tests is None or "baseline" not in table["kind"]:
        return False
    return bool(((null_tests["test"] == "antenna") & ~null_tests["passed"]).any())


def offender_notes(spectra: Spectra, table: QTable, null_tests: QTable | None) -> list[str]:
    """On a power that stands far above the noise, and on the subjects that stand out."""
    ratio = _over_noise(spectra)
    sentences = []
    if is_high := ratio.max() > _FAR_ABOVE:
        k = spectra.bin_k[ratio.argmax()]
        sentences.append(f"The power is {ratio.max():.0f} times the noise at k = {k:.2f} h/Mpc.")
    if offenders := _offenders(table):
        listed = offenders[:_MOST_LISTED]
        names = ", ".join(f"{'LST' if kind == 'lst' else kind} {name}" for kind, name in listed)
        more = f", and {len(offenders) - len(listed)} more" if offenders != listed else ""
        cures = " or ".join(dict.fromkeys(_CURES[kind] for kind, _ in listed))
        sentences.append(
            f"These stand out from their peers, the worst first: {names}{more}. excess.ecsv has "
            f"their powers, and {cures} can leave them out. {_BIAS}"
        )
    elif is_high and _differs_between_antennas(table, null_tests):
        baselines = table[table["kind"] == "baseline"]
        worst = baselines["subject"][np.argsort(-baselines["own_power"].value)[:_STRONGEST]]
        sentences.append(
            f"It is on many baselines, and strongest on {', '.join(worst)}. excess.ecsv has their "
            f"own_power, and {_CURES['baseline']} can leave them out. {_BIAS}"
        )
    elif is_high:
        sentences.append("Nothing in excess.ecsv stands out from its peers.")
    return [" ".join(sentences)] if sentences else []


def fringe_rate_notes(plan: Plan, spectra: Spectra) -> list[str]:
    """On an excess that a fringe filter would take away."""
    if plan.filtered is not None or _over_noise(spectra).max() < _ABOVE:
        return []
    setup = plan.setup
    buffer = setup.options.buffer(setup.band)
    each = [delays_outside_the_sky(feed.survey, buffer) for feed in plan.design.feeds]
    if (delays := 1e9 * np.concatenate(each)).size == 0:
        return []
    where = " to ".join(dict.fromkeys(f"{delay:.0f}" for delay in (delays.min(), delays.max())))
    return [
        f"An excess at delays of {where} ns lies outside the sky's band of fringe rates. That is "
        "the mark of crosstalk or of mutual coupling. [[fringe_filter=main_lobe]] removes both, "
        "and [[fringe_filter=notch]] what stands still."
    ]
