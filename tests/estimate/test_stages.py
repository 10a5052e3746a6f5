"""The stages run one by one give what `estimate_power` gives, however the work is divided."""

import numpy as np
import pytest
import support
from hera_filters.dspec import dpss_operator
from support import BAND, OMEGA_PP, estimate_plainly, foregrounds

from triadspec import Reading
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.clean.find import find_cuts
from triadspec.estimate.conclusion import conclude
from triadspec.estimate.core.smooth import smooth_modes
from triadspec.estimate.options import Method
from triadspec.estimate.select.design import design_estimate
from triadspec.estimate.stages import measure
from triadspec.inputs.files import open_files
from triadspec.inputs.prepare import prepare_inputs


@pytest.fixture
def observation(rng):
    model = foregrounds(12)
    data = support.nights(support.with_white_signal(model, rng, 0.05), 4, rng, 0.1)
    data.data[:12, :, 70] = np.nan
    return data, model


def test_the_later_stages_can_start_from_stored_cuts(observation, tmp_path):
    data, model = observation
    night = int(data.jd[12])
    settings = {"omega_pp": OMEGA_PP, "triads": ["0-1-12"], "lst_bin": 20, "clean": True}
    settings |= {"cleaning": {"exclude_nights": [night]}}
    whole, method = (
        estimate_plainly(data, model=model, **settings),
        Method(recipe="paper", **settings),
    )

    def design():
        opened = open_files(data, model=model, reading=Reading())
        return design_estimate(prepare_inputs(opened, method, Reading()))

    find_cuts(design()).write(tmp_path / "cuts.npz")
    staged = conclude(measure(design(), Cuts.read(tmp_path / "cuts.npz")))
    assert staged.summary["bad_nights"] == [night]
    assert (staged.dropped == whole.dropped).all()
    for name in whole.averaged.colnames:
        np.testing.assert_array_equal(staged.averaged[name], whole.averaged[name])


@pytest.mark.parametrize("reach", [100e-9, 537e-9, 1.3e-6, 6e-6])
def test_the_smooth_modes_span_those_of_hera_filters(reach):
    half_width = min(reach, 0.49 / BAND.channel_width)
    theirs = dpss_operator(BAND.frequencies, [0.0], [half_width], eigenval_cutoff=[1e-12])[0].real
    ours = smooth_modes(BAND, reach - 1e-12)
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-10)
