"""Where the power lies in fringe rate, and whether a filter would take an excess away."""

import numpy as np
from astropy import units
from astropy.table import QTable, vstack
from numpy.typing import NDArray

from triadspec.estimate.core.delay import NoTaper, kept_indices, squared
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.core.robust import median
from triadspec.estimate.core.smooth import smooth_modes, smoothed
from triadspec.estimate.fit.modes import modes_of_power, reach_of_product
from triadspec.estimate.fit.products import ProductFit, others
from triadspec.estimate.fringe.filling import Filled, filling_reach, steady_spectra
from triadspec.estimate.fringe.survey import Survey, SurveyedNight
from triadspec.estimate.measure.chunk import combine, summing
from triadspec.instrument.redundancy import vector_classes
from triadspec.instrument.spanning import Baselines
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.visibilities.jumps import fastest_turn
from triadspec.visibilities.loops import Loops

# The kinds of baseline that are shown, and the steps between their delays.
_KINDS, _DELAY_STEP = 3, 2
# They are shown out to this many times the fastest rate that the sky can have.
_BEYOND_HORIZON = 2.0
# The triple products of so many triads are summed for so many seconds, and fitted.
_TRIADS, _BIN = 6, 360.0
# An excess must have so many σ, and be this share of the noise power.
_SIGMAS, _LEAST_EXCESS = 6.0, 0.2
# It is not the sky's if the filter leaves less than this share of what it would leave of the sky.
_LEFT = 0.3
# A filter that keeps less of the sky than this cannot tell.
_LEAST_KEPT = 0.3


def fringe_rate_table(survey: Survey) -> QTable | None:
    """The power of the shortest baselines against delay and fringe rate, over its peak.

    Each baseline's steady gains are divided out, as far as the data show them. Its metadata have
    the sky's band of each baseline, in mHz. There is none unless a night is long enough.
    """
    from scipy.signal.windows import blackmanharris

    if not survey.nights:
        return None
    band = survey.taper.band
    labels = vector_classes(survey.vectors)
    filled = [survey.filled(night) for night in survey.nights]
    delays = kept_indices(band, _DELAY_STEP)
    delays = np.concatenate([-delays[:0:-1], delays])
    track = survey.nights[0].track
    parts, bands = [], {}
    for label in range(1, min(_KINDS, labels.max()) + 1):
        columns = np.flatnonzero(np.abs(labels) == label)
        first = columns[0]
        fastest = _BEYOND_HORIZON * fastest_turn(survey.vectors[[first]], band) / (2 * np.pi)
        most = int(min(fastest * track.span, track.seconds.size / 2, 40))
        rates = np.arange(-most, most + 1) * max(1 / track.span, fastest / 40)
        power = np.zeros((rates.size, delays.size))
        for night, own in zip(survey.nights, filled, strict=True):
            seconds = night.track.seconds - night.track.seconds[0]
            window = np.interp(seconds, np.linspace(0, seconds[-1], 256), blackmanharris(256))
            waves = np.exp(-2j * np.pi * np.outer(rates, seconds)) * window
            for column in columns:
                rows = _without_gains(own, column, survey)
                rows = rows if labels[column] == labels[first] else rows.conj()
                # A delay is positive if the signal reaches the second antenna first.
                power += squared(survey.taper.transform(waves @ rows)[:, -delays])
        if power.any():
            name = "{}-{}".format(*survey.pairs[first])
            sky = survey.rates[first]
            bands[name] = [1e3 * (sky.centre + sign * sky.half_width) for sign in (-1, 1)]
            part = {
                "baseline": np.full(power.size, name),
                "fringe_rate": np.repeat(1e3 * rates, delays.size).round(4) * units.mHz,
                "delay": np.tile(1e9 * delays / band.bandwidth, rates.size).round(1) * units.ns,
                "power": (power / power.max()).ravel().astype(np.float32),
            }
            parts.append(QTable(part))
    return QTable(vstack(parts), meta={"sky_band_mhz": bands}) if parts else None


def _without_gains(filled: Filled, column: int, survey: Survey) -> NDArray:
    """One baseline's rows (n_times, n_channels), with its lasting gaps filled too."""
    present, channels = filled.present[:, column], filled.channels[column]
    rows = np.where(present[:, None] & channels, filled.rows[:, column], np.nan)
    rows /= steady_spectra(rows[:, None], channels[None])
    band = survey.taper.band
    reach = filling_reach(float(np.linalg.norm(survey.vectors[column])))
    gaps = Gaps.find(np.isnan(rows), NoTaper(band), reach, band.n_channels)
    return gaps.fill(rows) * gaps.usable[:, None]


def delays_outside_the_sky(survey: Survey, buffer: float) -> NDArray:
    """The delays in s at which the closure phases hold an excess that is not in the sky's band.

    The survey's triads are fitted with and without the main lobe's filter. No gain enters that, as
    it would the visibilities' own spectra. Whatever the sky has at a delay would pass the filter.
    """
    none = np.zeros(0)
    if not (survey.nights and survey.sky_drifts) or survey.nights[0].source.redundantly_averaged:
        return none
    baselines = Baselines(survey.nights[0].source.whole_array, survey.pairs)
    triads = baselines.numbers[baselines.triangles()][:_TRIADS]
    if not len(triads):
        return none
    loops = Loops.of_triads(triads)
    columns = np.array([survey.pairs.index(pair) for pair in loops.pairs])
    lengths = np.linalg.norm(survey.vectors[columns], axis=1)[loops.columns]
    track = survey.nights[0].track
    kept = np.mean([track.projection(survey.rates[column]).kept for column in columns])
    band = survey.taper.band
    delays = np.arange(band.n_channels // 2) / band.bandwidth
    outside = np.flatnonzero(delays > lengths.sum(axis=1).max() / SPEED_OF_LIGHT + buffer)
    if kept < _LEAST_KEPT or outside.size < 8:
        return none

    each = [_spectra(survey, night, loops, columns, lengths) for night in survey.nights]
    plain, filtered = np.concatenate(each, axis=1)[..., outside]
    if not len(plain):
        return none
    n_modes = len(triads) * len(each) * track.n_passed(survey.rates[0])
    noise, filtered_noise = (np.median(power.mean(axis=0)) for power in (plain, filtered))
    excess = plain.mean(axis=0) - noise
    left = filtered.mean(axis=0) - filtered_noise * (1 - 3 / np.sqrt(n_modes))
    is_clear = excess > noise * max(_SIGMAS / np.sqrt(len(plain)), _LEAST_EXCESS)
    return delays[outside[is_clear & (left < _LEFT * kept * excess)]]


def _spectra(
    survey: Survey, night: SurveyedNight, loops: Loops, columns: NDArray, lengths: NDArray
) -> NDArray:
    """The power (2, n, n_channels) of the fit's residuals, without the filter and with it."""
    taper = survey.taper
    filled = survey.filled(night)
    plain = filled.rows[:, columns] / _bandpasses(night, loops)
    present = filled.present[:, columns]
    filtered = np.zeros_like(plain)
    for place, (column, own) in enumerate(zip(columns, present.T, strict=True)):
        if own.any():
            projection = night.track.projection(survey.rates[column], own)
            filtered[own, place] = projection.filtered(plain[own, place])

    bins = np.unique(night.track.seconds // _BIN, return_inverse=True)[1]
    found = []
    for legs, backwards, sides in zip(loops.columns, loops.backwards, lengths, strict=True):
        whole = present[:, legs].all(axis=1)
        count = np.bincount(bins, whole)
        to_bins = summing(bins, count.size, whole / np.maximum(count, 1)[bins])[count > 0]
        observed = filled.channels[columns[legs]].all(axis=0) * np.ones((to_bins.shape[0], 1))
        modes = smooth_modes(taper.band, reach_of_product(sides))
        if not whole.any() or observed[0].sum() < 2 * modes.shape[1]:
            continue
        both = []
        for rows in (plain[:, legs], filtered[:, legs]):
            product = combine(to_bins, np.where(backwards[:, None], rows.conj(), rows).prod(axis=1))
            power = combine(to_bins, squared(rows))
            level = power.mean(axis=2, keepdims=True)
            power = np.where(observed[:, None] > 0, power, level)
            power = smoothed(power, modes_of_power(taper.band, sides.max()))
            variance = others(np.maximum(power, 0.01 * level)).sum(axis=1)
            fit = ProductFit.of(product, variance, observed, modes, taper)
            both.append(squared(taper.transform(fit.residual)))
        found.append(both)
    return np.concatenate(found, axis=1) if found else np.zeros((2, 0, taper.band.n_channels))


def _bandpasses(night: SurveyedNight, loops: Loops) -> NDArray:
    """The gains' amplitudes (n_pairs, n_channels), from the autocorrelations if there are any."""
    antennas, ends = np.unique(loops.pairs, return_inverse=True)
    source = night.source
    if source.calibrated or not np.isin(antennas, source.autos).all():
        return np.ones((len(loops.pairs), 1))
    power = np.abs(source.read(night.times, [(n, n) for n in antennas.tolist()]).data)
    power = median(power / median(power, 2), 0)[0] * median(median(power, 2), 0)[0]
    return np.nan_to_num(np.sqrt(power[ends].prod(axis=1)), nan=np.inf)
