import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ARRAY

from triadspec import AntennaArray, InputError
from triadspec.instrument.redundancy import redundant_groups
from triadspec.instrument.triads import Triad, independent_triads, triads_of_shape


def hexagon(jitter=0.0, seed=0):
    rng = np.random.default_rng(seed)
    grid = [(i + j / 2, j * 3**0.5 / 2, 0) for j in range(3) for i in range(4)]
    return AntennaArray(dict(enumerate(14.6 * np.array(grid) + rng.normal(0, jitter, (12, 3)))))


@pytest.mark.parametrize(
    ("name", "description", "q"),
    [
        ("0-1-2", "linear 14.6/14.6/29.2 m", [2, 2, 1]),
        ("0-1-12", "equilateral 14.6 m", [1, 1, 1]),
        ("0-2-25", "equilateral 29.2 m", [1, 1, 1]),
        ("0-8-25", "scalene 29.2/105.3/116.9 m", [1, 1, 1]),
        ("0-2-8", "linear 29.2/87.6/116.9 m", [1, 1, 1]),
    ],
)
def test_the_papers_triads(name, description, q):
    triad = Triad.of(ARRAY, name)
    assert triad.description == description
    assert triad.multiplicity.tolist() == q


def test_horizons():
    triad = Triad.of(ARRAY, [2, 0, 1])
    assert triad.name == "0-1-2"
    assert triad.horizon == pytest.approx(4 * 14.608 / 299792458)
    assert triad.window_horizon == pytest.approx(3 * 14.608 / 299792458)


@given(st.integers(3, 9), st.integers(0, 1000))
def test_independent_triads_span_every_closure_phase(n, seed):
    array = AntennaArray(dict(enumerate(np.random.default_rng(seed).normal(0, 50, (n, 3)))))
    triads = independent_triads(array)
    incidence = [[((i, j) in t.legs) - ((j, i) in t.legs) for i, j in array.pairs] for t in triads]
    assert len(triads) == np.linalg.matrix_rank(incidence) == len(array.pairs) - (n - 1)
    assert all(np.allclose(t.vectors.sum(axis=0), 0) for t in triads)


@given(st.integers(0, 1000))
def test_surveyed_positions_group_like_ideal_ones(seed):
    def grouped(array):
        triads = triads_of_shape(array, ["equilateral", "linear", "scalene", "isosceles"], 1000)
        groups = redundant_groups(triads)
        for group in groups:
            for member in group.members:
                np.testing.assert_allclose(array.vectors(member), group.triad.vectors, atol=0.5)
        return [
            (g.triad.name, g.triad.shape, *g.triad.multiplicity, len(g.members)) for g in groups
        ]

    assert grouped(hexagon(0.03, seed)) == grouped(hexagon())


def test_upward_and_downward_triangles_are_redundant():
    (group,) = redundant_groups(triads_of_shape(hexagon(), ["equilateral:14.6"], 1000))
    assert len(group.members) == 12


@pytest.mark.parametrize(
    ("name", "message"), [("0-1", "three antenna"), ("0-1-1", "repeats"), ("0-1-3", "antenna 3")]
)
def test_bad_triads_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        Triad.of(ARRAY, name)
