"""Which subjects stand out from their peers.

The sky's power is the same in all of them, so it is no reason to name one. A subject is named only
if its power is far above both the noise and the peers' level, which sample variance cannot do.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammainccinv, gammaincinv, stdtrit

from triadspec.estimate.core.robust import median, quantile
from triadspec.estimate.diagnose.powers import CrossPowers

# The chance that noise names any subject of one kind.
_FALSE_ALARM = 0.002
# The excess must be so many times the peers' own power.
_CONTRAST = 2.0
# The imaginary parts must give the noise at so many delays.
_FEWEST_DELAYS = 4
# The median of the peers has noise too, which raises an excess's by at most this factor.
_NOISY_MEDIAN = 2**0.5
# The quiet stretches of LST are the faintest quarter. A short track shows their power only roughly,
# so a stretch must stand out by this much more than if it were known.
_QUIET, _ROUGHLY_KNOWN = 0.25, 1.5
# So many members of a redundant group are one another's peers.
_FEWEST_COPIES = 3
# Beyond so many σ a closure quantity's score grows only as its logarithm. A suspect must then
# explain many bad ones, and cannot win by sharing the worst.
_COMPRESSED = 3.0
_MOST_NAMED = 10
# More steps change the brightest baselines' own powers by less than their noise.
_STEPS = 200


@dataclass(frozen=True)
class Contrast:
    """Subjects against their peers at D delays, in units of ``scale``.

    Attributes
    ----------
    excess : (S, D) complex, less the peers' level; NaN where there are no data
    level, scale : (D,) the peers' power, and that plus their noise, in mK² (Mpc/h)³
    """

    excess: NDArray
    level: NDArray
    scale: NDArray

    @classmethod
    def of(cls, powers: CrossPowers, groups: list[slice] | None = None) -> "Contrast":
        """With ``groups``, each large one sees one sky, and so sets its own level."""
        values = powers.values
        level = np.nan_to_num(median(values.real, 0)[0])
        peers = np.tile(level, (len(values), 1))
        if (known := np.flatnonzero(powers.known)).size == 2:
            peers[known] = np.nan_to_num(values.real[known[::-1]])
            level = peers[known].min(axis=0)
        for own in groups or ():
            if powers.known[own].sum() >= _FEWEST_COPIES:
                peers[own] = median(values.real[own], 0)
        scale = np.abs(level) + np.nan_to_num(median(powers.noise, 0)[0]) + 1e-100
        return cls((values - peers) / scale, level, scale)

    def is_outstanding(self, parts: NDArray, n_suspects: int) -> bool:
        """Whether the mean of some subjects is, among so many such means."""
        known = np.isfinite(self.excess[parts])
        delays = known.any(axis=0)
        if delays.sum() < _FEWEST_DELAYS:
            return False
        mean = np.nansum(self.excess[parts], axis=0)[delays] / known.sum(axis=0)[delays]
        error = _NOISY_MEDIAN * np.sqrt(np.mean(mean.imag**2) / mean.size)
        bar = -stdtrit(mean.size, _FALSE_ALARM / n_suspects)
        usual = np.mean(np.abs(self.level / self.scale)[delays])
        return bool(mean.real.mean() > max(bar * error, _CONTRAST * usual))

    def power_of(self, parts: NDArray) -> float:
        """The mean excess of some subjects, in mK² (Mpc/h)³."""
        return float(np.nanmean(self.excess[parts].real * self.scale))

    @property
    def scores(self) -> NDArray:
        """Each subject's excess (S,) in σ, with large ones compressed; 0 without data."""
        count = np.maximum(np.isfinite(self.excess).sum(axis=1), 1)
        noise = np.sqrt(np.nansum(self.excess.imag**2, axis=1) / count)
        usual = np.median(noise[noise > 0]) if noise.any() else 1.0
        sigmas = np.nansum(self.excess.real, axis=1) / np.sqrt(count) / usual
        return _COMPRESSED * np.arcsinh(sigmas / _COMPRESSED)


def outstanding(powers: CrossPowers) -> dict[int, float]:
    """The subjects that stand out, each with its excess power."""
    known = np.flatnonzero(powers.known)
    if known.size < 2:
        return {}
    contrast = Contrast.of(powers)
    alone = known[:, None]
    return {
        int(s[0]): contrast.power_of(s) for s in alone if contrast.is_outstanding(s, known.size)
    }


def outstanding_lsts(powers: CrossPowers, n_modes: NDArray) -> dict[int, float]:
    """`outstanding`, and the stretches of LST that stand out at a single delay.

    A filter along time spreads a fault over so many stretches that it raises their median. So they
    are also compared with the quiet ones. The sky's power in a stretch has a gamma distribution,
    with a shape of at least ``n_modes`` (D,), and that says how far chance can part them.
    """
    values = powers.values.real
    if powers.known.sum() < 2 / _QUIET:
        return outstanding(powers)
    quiet = np.maximum(np.nan_to_num(quantile(values, _QUIET, 0)[0]), 0)
    highest = gammainccinv(n_modes, _FALSE_ALARM / np.isfinite(values).sum())
    bar = _ROUGHLY_KNOWN * highest / gammaincinv(n_modes, _QUIET)
    named = np.flatnonzero((values > bar * (quiet + powers.noise[:, None])).any(axis=1))
    excess = {int(number): float(np.nanmean(values[number] - quiet)) for number in named}
    return outstanding(powers) | excess


def culprits(
    members: CrossPowers, groups: list[slice], holds: sparse.csr_array
) -> dict[int, float]:
    """The suspects that explain the outstanding closure quantities, each with its excess power.

    ``holds`` (n_suspects, n_members) is 1 where a closure quantity has that baseline or antenna.
    The best suspect is named, and its closure quantities are set aside before the next is sought.
    So a sound baseline is not named for sharing some with a bad one. Suspects that have the very
    same ones cannot be told apart, and are named together.
    """
    if members.known.sum() < 2:
        return {}
    contrast = Contrast.of(members, groups)
    scores = contrast.scores
    left = members.known.astype(float)
    named: dict[int, float] = {}
    while len(named) < _MOST_NAMED:
        counts = holds @ left
        fits = holds @ (scores * left) / np.sqrt(np.maximum(counts, 1))
        best = int(fits.argmax())
        own = np.flatnonzero(holds[[best]].toarray()[0] * left)
        if not (own.size and contrast.is_outstanding(own, int(np.count_nonzero(counts)))):
            break
        alike = (counts == own.size) & (holds[:, own].sum(axis=1) == own.size)
        named |= dict.fromkeys(np.flatnonzero(alike).tolist(), contrast.power_of(own))
        left[own] = 0
    return named


def own_powers(members: CrossPowers, shares: sparse.csr_array) -> NDArray:
    """The powers (n_baselines,) ≥ 0 whose means over each closure quantity best give its own.

    ``shares`` (n_members, n_baselines) are the weights of those means. Each step multiplies a
    baseline's power by how far its closure quantities still fall short, as in Richardson and Lucy's
    method. Where the data cannot tell baselines apart, they stay equal.
    """
    known = members.known
    shares = shares[known]
    measured = np.maximum(members.power[known], 0)
    total = np.maximum(shares.sum(axis=0), 1e-100)
    own = np.ones(total.size)
    for _ in range(_STEPS):
        own *= measured / np.maximum(shares @ own, 1e-100) @ shares / total
    return own
