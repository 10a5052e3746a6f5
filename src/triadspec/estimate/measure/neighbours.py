"""Averaging the samples over neighbouring delays."""

from dataclasses import replace

from numpy.typing import NDArray

from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.samples import Samples


def average_neighbours(samples: Samples, setup: Setup) -> Samples:
    """Samples at the delays of ``setup.measured``, turned into samples at those of ``setup``."""
    if setup.options.delay_bin == 1:
        return samples
    gain = setup.taper.variance_of_bin(setup.options.delay_bin)

    def mean(values: NDArray) -> NDArray:
        return values[..., setup.neighbours].mean(axis=-1)

    modes = samples.modes
    if modes is not None:
        modes = replace(
            modes,
            power=mean(modes.power),
            noise=mean(modes.noise),
            weight=modes.weight[..., setup.kept],
            amplitude=modes.amplitude[..., setup.kept],
        )
    return replace(
        samples,
        modes=modes,
        p_closure=mean(samples.p_closure),
        p_vis=mean(samples.p_vis),
        response=mean(samples.response),
        noise=mean(samples.noise),
        joint_weight=samples.joint_weight[..., setup.kept],
        noise_variance=gain * samples.noise_variance,
        mixed_variance=gain * samples.mixed_variance,
        joint_noise_variance=gain * mean(samples.joint_noise_variance),
        joint_mixed_variance=gain * mean(samples.joint_mixed_variance),
        amplitude=samples.amplitude[..., setup.kept],
    )
