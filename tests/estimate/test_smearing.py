"""A file's own integrations, in which the fringes ran, must not lower a limit."""

from dataclasses import replace

import numpy as np
import pytest
from observing import dates, estimate, foregrounds, said, uvdata

from triadspec import AntennaArray

LINE = AntennaArray({n: (29.2 * n, 0, 0) for n in range(3)})
# The signal is a ripple on the source, and so moves with the sky.
RIPPLE = 0.01 * np.random.default_rng(0).standard_normal((3, 154, 2)) @ [1, 1j]


def observed(seconds, *, smeared):
    """Two integrations of a source overhead, each the mean of many instants or else of one."""
    jd = dates(2, seconds)
    offsets = seconds * (np.arange(40) - 19.5) / 40 if smeared else [0]
    instants = [foregrounds(jd + s / 86400, LINE, [(0, -30.7, 30)]) for s in offsets]
    mean = np.mean([instant.data for instant in instants], axis=0) * (1 + RIPPLE)
    file = uvdata(replace(foregrounds(jd, LINE), data=mean))
    file.history, file.integration_time[:] = "A correlator's output", seconds
    return file


def limits(result):
    return result.averaged["delta_sq_upper"].value


def test_the_limit_makes_up_for_what_the_fastest_leg_lost():
    smeared, sharp = observed(214, smeared=True), observed(214, smeared=False)
    truth, declared = (estimate(file, fringes_stopped=True) for file in (sharp, smeared))
    assert np.median(limits(declared) / limits(truth)) < 0.9
    found = estimate(smeared)
    assert "integrations of 214 s" in said(found)
    assert np.median(limits(found) / limits(truth)) > 1
    kept = np.min(np.mean(np.abs(smeared.data_array / sharp.data_array) ** 2, axis=1))
    np.testing.assert_allclose(limits(declared) / limits(found), kept, rtol=0.02)
    np.testing.assert_array_equal(found.averaged["p_closure"], declared.averaged["p_closure"])


@pytest.mark.parametrize("stated", [10, 1000])
def test_short_integrations_lose_nothing_however_many_nights_they_sum(stated):
    file = observed(10, smeared=True)
    file.integration_time[:] = stated
    found = estimate(file)
    assert "fringes" not in said(found)
    np.testing.assert_array_equal(limits(found), limits(estimate(file, fringes_stopped=True)))
