"""Model 2: boxes and light cones from 21cmFAST."""

import gc
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from itertools import count
from math import ceil, lcm
from typing import Any

import numpy as np
import scipy.fft
from astropy import units
from astropy.cosmology import Planck18, z_at_value
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.sky.astrophysics import Astrophysics, using_21cmfast
from triadspec.sky.fftw_plans import measured_plans

# Cells beyond each end of the band, where resampling a light cone may ring.
MARGIN = 4
# 21cmFAST's own default spacing of a light cone's coeval boxes, in 1 + z.
_NODE_STEP = 1.02
# Before this version 21cmFAST counts the cells of its initial density in 32 bits (its issue 700).
_MENDED_IN, _MOST_CELLS = (4, 2), 2**31 - 1


def installed_version() -> str | None:
    """21cmFAST's version, without the seconds that importing it takes."""
    try:
        return metadata.version("21cmFAST")
    except metadata.PackageNotFoundError:
        return None


def release_of(version: str) -> tuple[int, ...]:
    """The first two numbers of a version such as ``4.2`` or ``4.2rc1``."""
    return tuple(int(part) for part in re.findall(r"\d+", version)[:2])


@dataclass(frozen=True)
class Cone:
    """Where a light cone lies: the comoving ``distances`` of its slices, in Mpc and rising."""

    distances: NDArray

    @classmethod
    def around(cls, redshift: float, depth: float, cell_size: float) -> "Cone":
        """A cone that covers ``depth`` Mpc and a `MARGIN`, centred on ``redshift``."""
        n_slices = ceil(depth / cell_size) + 2 * MARGIN
        offsets = (np.arange(n_slices) - (n_slices - 1) / 2) * cell_size
        return cls(Planck18.comoving_distance(redshift).value + offsets)

    def redshifts(self, slices: list[int] | slice = slice(None)) -> NDArray:
        return z_at_value(Planck18.comoving_distance, self.distances[slices] * units.Mpc).value

    def nodes(self) -> NDArray:
        """The falling redshifts of the coeval boxes, which enclose every slice."""
        near, far = self.redshifts([0, -1]) + np.array([-1e-3, 1e-3])
        steps = max(round(np.log((1 + far) / (1 + near)) / np.log(_NODE_STEP)), 1)
        return np.geomspace(1 + far, 1 + near, steps + 1) - 1

    def weights(self) -> NDArray:
        """Each node's share (n_nodes, n_slices) of each slice: linear in distance."""
        rising = Planck18.comoving_distance(self.nodes()).value[::-1]
        return np.array([np.interp(self.distances, rising, x) for x in np.eye(rising.size)])[::-1]


def slab_depth(cells: int, cone: Cone) -> int:
    """The cells along the line of sight of a periodic slab that repeats only in a cone's margin."""
    # 21cmFAST holds depth / cells in single precision, so it must be exact in binary.
    odd_part = cells // (cells & -cells)
    step, least = lcm(2, odd_part), cone.distances.size - MARGIN
    for multiple in count(ceil(least / step)):
        if scipy.fft.next_fast_len(multiple) == multiple:
            break
    return multiple * step


@dataclass(frozen=True)
class Box:
    """Brightness temperatures in mK, and the share of the volume that is ionised."""

    temperature: NDArray
    ionised_fraction: float


@dataclass(frozen=True)
class _Snapshot:
    """A coeval box, with its velocity along the last axis and any 21 cm optical depth."""

    box: Box
    velocity: NDArray
    optical_depth: NDArray | None


@dataclass(frozen=True, kw_only=True)
class Reionisation:
    """A box ``width`` Mpc and ``cells`` a side.

    A slab has ``depth`` cells along the line of sight. The initial density has ``oversampling``
    times the cells a side. The realisation depends on ``threads``. With ``heated`` the spin
    temperature is computed, and without it the template and the parameters decide.
    """

    cells: int
    width: float
    astrophysics: Astrophysics
    heated: bool = False
    depth: int | None = None
    oversampling: int = 3
    threads: int = 1

    @property
    def cell_size(self) -> float:
        return self.width / self.cells

    @property
    def n_cells(self) -> int:
        return self.cells**2 * (self.depth or self.cells)

    def require_no_overflow(self, version: str | None) -> None:
        """Refuse a box whose density this ``version`` of 21cmFAST would get wrong in silence."""
        fine = self.n_cells * self.oversampling**3
        if version is None or fine <= _MOST_CELLS:
            return
        if release_of(version) < _MENDED_IN:
            raise InputError(
                f"21cmFAST {version} overflows beyond 1290³ cells of initial density, and then "
                f"gives a wrong density without an error. This box has {fine:.3g}, or "
                f"{fine ** (1 / 3):.0f}³. That needs 21cmFAST 4.2 or newer, and so Python 3.12: "
                "in a clone, use './run newest' in place of './run', or else install triadspec "
                "with Python 3.12. Otherwise lower signal.21cmfast.oversampling or cells, or set "
                "slab to true for light cones."
            )

    def inputs(self, seed: int, index: int) -> Any:
        """21cmFAST's parameters for box ``index``."""
        self.require_no_overflow(installed_version())
        state = np.random.SeedSequence(seed, spawn_key=(2, index)).generate_state(1)[0]
        given: dict[str, Any] = {"USE_TS_FLUCT": True} if self.heated else {}
        if "MINIMIZE_MEMORY" not in self.astrophysics.parameters:
            given["MINIMIZE_MEMORY"] = not self.heated
        return self.astrophysics.inputs(
            int(state >> 1),
            HII_DIM=self.cells,
            DIM=self.cells * self.oversampling,
            NON_CUBIC_FACTOR=(self.depth or self.cells) / self.cells,
            BOX_LEN=self.width,
            N_THREADS=self.threads,
            **given,
        )

    def coeval(self, seed: int, index: int, redshift: float) -> Box:
        """Periodic box ``index``, in real space."""
        with using_21cmfast() as p21c:
            (snapshot,) = _snapshots(p21c, self.inputs(seed, index), [redshift])
        return snapshot.box

    def light_cone(self, seed: int, index: int, cone: Cone) -> Box:
        """Light cone ``index``: axes (line of sight, x, y), with frequency rising.

        Its ionised fraction is that at its middle. 21cmFAST's own `run_lightcone` gives the same
        temperatures, but holds every node's fields at once.
        """
        inputs, shape = self.inputs(seed, index), (cone.distances.size, self.cells, self.cells)
        # The temperature, the velocity, and with a spin temperature the optical depth.
        n_fields = 3 if inputs.astro_options.USE_TS_FLUCT else 2
        fields = [np.zeros(shape, np.float32) for _ in range(n_fields)]
        weights = cone.weights()
        ionised = 0.0
        with using_21cmfast() as p21c:
            snapshots = _snapshots(p21c, inputs, cone.nodes().tolist())
            for shares in tqdm(weights, unit="node"):
                ionised += _add_node(next(snapshots), shares, fields)
                # 21cmFAST's fields refer to themselves, and would outlive their node.
                gc.collect()
            next(snapshots, None)
            gc.collect()
            redshifts = cone.redshifts()
            # One row at a time, since 21cmFAST makes several copies in double precision.
            for x in range(self.cells):
                temperature, velocity, *depths = (each[:, x].T for each in fields)
                fields[0][:, x] = p21c.rsds.include_dvdr_in_tau21(
                    temperature, velocity, redshifts, inputs, False, *depths
                ).T
        return Box(fields[0][::-1], ionised)


def remembers(inputs: Any) -> bool:
    """Whether a box depends on earlier ones, or on more than its own density."""
    conserves_photons = inputs.astro_options.PHOTON_CONS_TYPE != "no-photoncons"
    moves_sources = inputs.matter_options.lagrangian_source_grid
    return inputs.evolution_required or moves_sources or conserves_photons


def _snapshots(p21c: Any, inputs: Any, redshifts: list[float]) -> Iterator[_Snapshot]:
    """One set of initial conditions at each of some falling redshifts."""
    if remembers(inputs):
        return _evolved(p21c, inputs, redshifts)
    return _each_alone(p21c, inputs, redshifts)


def _snapshot(matter: Any, ionised: Any, glow: Any) -> _Snapshot:
    neutral = float(ionised.get("neutral_fraction").mean(dtype=float))
    return _Snapshot(
        Box(glow.get("brightness_temp"), 1 - neutral),
        matter.get("velocity_z"),
        glow.get("tau_21") if "tau_21" in glow.arrays else None,
    )


def _evolved(p21c: Any, inputs: Any, redshifts: list[float]) -> Iterator[_Snapshot]:
    """21cmFAST's own run through every earlier redshift."""
    if inputs.evolution_required:
        earlier = inputs.with_logspaced_redshifts(zmin=redshifts[0]).node_redshifts
        inputs = inputs.clone(node_redshifts=(*earlier, *redshifts[1:]))
    with tempfile.TemporaryDirectory() as scratch:
        for coeval, is_wanted in p21c.generate_coeval(
            inputs=inputs, out_redshifts=redshifts, cache=p21c.OutputCache(scratch), write=False
        ):
            if is_wanted:
                glow = coeval.brightness_temperature
                yield _snapshot(coeval.perturbed_field, coeval.ionized_box, glow)
            gc.collect()


def _each_alone(p21c: Any, inputs: Any, redshifts: list[float]) -> Iterator[_Snapshot]:
    """The same for boxes that remember nothing, with only one of them in memory at a time."""
    grid = inputs.simulation_options
    shapes = [(n, n, int(n * grid.NON_CUBIC_FACTOR)) for n in (grid.HII_DIM, grid.DIM)]
    recall_plans = measured_plans(p21c.c_21cmfast.__file__, shapes)
    initial = p21c.compute_initial_conditions(inputs=inputs, write=False)
    initial.prepare_for_perturb(force=True)

    def at(redshift: float) -> _Snapshot:
        recall_plans()
        matter = p21c.perturb_field(redshift=redshift, initial_conditions=initial, write=False)
        recall_plans()
        ionised = p21c.compute_ionization_field(
            perturbed_field=matter, initial_conditions=initial, write=False
        )
        glow = p21c.brightness_temperature(ionized_box=ionised, perturbed_field=matter, write=False)
        return _snapshot(matter, ionised, glow)

    yield from map(at, redshifts)


def _add_node(node: _Snapshot, shares: NDArray, cones: list[NDArray]) -> float:
    """Add the ``shares`` of a node's periodic boxes (x, y, z) to the slices of cones (z, x, y).

    The result is the node's part of the ionised fraction in the middle slice.
    """
    boxes = [node.box.temperature, node.velocity, node.optical_depth]
    for box, cone in zip(boxes, cones, strict=False):
        assert box is not None
        for number in np.flatnonzero(shares):
            cone[number] += np.float32(shares[number]) * box[..., number % box.shape[-1]]
    return node.box.ionised_fraction * shares[shares.size // 2]
