"""Autocorrelations for visibilities that have none."""

from dataclasses import replace

import numpy as np

SEFD = 5000.0


def with_autos(data, sefd=SEFD):
    """``sefd`` may have the axes (times, antennas, channels)."""
    numbers = data.array.numbers
    autos = np.broadcast_to(sefd, (len(data.jd), len(numbers), data.band.n_channels))
    pairs = [*data.pairs, *((n, n) for n in numbers)]
    return replace(data, data=np.concatenate([data.data, autos], axis=1), pairs=pairs)
