"""What each job will cost. docs/performance.md gives the measurements behind the coefficients."""

from math import log

from triadspec.config.schema import Config
from triadspec.config.sizes import aperture_of, box_spans, evolves, pixels_of
from triadspec.config.telescope import simulated_array
from triadspec.physics.cosmology import Distances
from triadspec.simulate.build import band_of, cone_of, is_mirrored, reionisation_of
from triadspec.simulate.foregrounds import node_count
from triadspec.sky.fftw_plans import LEAST_CELLS
from triadspec.sky.synthetic import expected_count
from triadspec.validate.build import triads_of
from triadspec.workflows.costs import Cost, estimator_seconds

# The share of the sky in GLEAM's footprint, and the size of its table.
_FOOTPRINT = 0.62
_GLEAM_SOURCES = 307_455
# As in matvis_engine.py, which takes seconds to import.
_MATVIS_AT_ONCE = 20e6


class Costs:
    """The cost of one job of each stage, under one set of settings."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._lsts = config.observation.n_lsts
        self._simulated = simulated_array(config.telescope)
        self._array = self._simulated.array
        self._baselines = self._simulated.n_baselines
        self._tracks = config.observation.field is not None
        self._band = band_of(config.band)
        self._per_lst = 16 * self._baselines * self._band.n_channels
        self._data = self._lsts * self._per_lst
        # The cells of one downsampled cube, and the seconds that it takes to observe.
        self._pixels = pixels_of(config) ** 2 * self._band.n_channels
        self._observing = self._pixels * (8 + 0.12 * self._baselines) * 1e-9
        # Each baseline has a fringe along both sides of a cube, made anew if a field is tracked.
        fringes = 2 * pixels_of(config) * self._band.n_channels * self._baselines
        self._observer_memory = 32 * self._pixels + 28 * fringes
        if self._tracks:
            self._observing += 35e-9 * fringes

    def _sources(self, min_flux: float = 0) -> float:
        """An estimate from GLEAM's counts, which spares reading or downloading the catalogue."""
        sky = self._config.foregrounds
        count = _FOOTPRINT * expected_count(max(sky.min_flux, min_flux, 1e-3))
        return count if sky.catalogue.lower() == "synthetic" else min(count, _GLEAM_SOURCES)

    def instrument(self) -> Cost:
        return Cost(2, 0.5e9, 3e6)

    def catalogue(self) -> Cost:
        return Cost(2, 0.6e9, 32 * self._sources())

    def foreground_chunk(self) -> Cost:
        sky = self._config.foregrounds
        antennas = len(self._array.numbers)
        lsts = min(sky.lsts_per_job, self._lsts)
        sources = self._sources(sky.handed_over_below)
        nodes = node_count(
            self._band, self._simulated.longest_baseline, sky.tolerance, aperture_of(self._config)
        )
        # Seconds for each source above the horizon at one frequency, and to start.
        engines = {
            "matvis": ((0.26 + 0.046 * antennas) * 1e-6, 5 + 0.001 * lsts * nodes),
            "fftvis": (0.3e-6, 6 + 0.002 * lsts * nodes),
            "direct": ((3 + 0.55 * antennas + 0.2 * self._baselines) * 1e-9, 2),
        }
        each, start = engines[sky.engine]
        if sky.engine == "matvis":
            # It forms every pair of antennas, whichever are wanted.
            each += 2e-10 * antennas**2
            start += 3e-8 * lsts * nodes * antennas**2
        if self._tracks and sky.engine != "direct":
            # Both libraries take only a beam that stands still, so they start anew at each LST.
            start += lsts * (0.1 + 0.007 * nodes)
        work = sources * each + (self._sources() - sources) * engines["direct"][0]
        memory = 0.4e9 if sky.engine == "direct" else 0.8e9 + sources * nodes * 120
        memory += 3 * lsts * self._per_lst
        if sky.engine == "matvis":
            memory += 100 * min(lsts * nodes * antennas**2 / 2, _MATVIS_AT_ONCE)
        return Cost(start + 0.55 * lsts * nodes * work, memory, lsts * self._per_lst)

    def engine_check(self) -> Cost:
        return Cost(5 + 1.4e-5 * self._sources(), 1.2e9 + self._data, 1e3)

    def grf_chunk(self) -> Cost:
        grf = self._config.signal.grf
        count = min(grf.realisations_per_job, self._lsts)
        cells = grf.cells**2 * self._band.n_channels
        seconds = 2 + count * (self._observing + 5.5e-9 * cells)
        return Cost(
            seconds, 0.4e9 + self._observer_memory + 4.1 * cells, count * self._per_lst, grf.threads
        )

    def grf_signal(self) -> Cost:
        cells = self._config.signal.grf.cells**2 * self._band.n_channels
        return Cost(1 + 1e-8 * cells, 0.5e9 + 1.2 * cells + 2 * self._data, self._data)

    def _steps(self) -> int:
        """21cmFAST's steps in redshift, from the first stars to the band."""
        parameters = self._config.signal.reionisation.parameters
        span = (1 + parameters.get("Z_HEAT_MAX", 35)) / (1 + Distances.at(self._band.stop).redshift)
        return max(round(log(span) / log(parameters.get("ZPRIME_STEP_FACTOR", 1.02))), 0) + 1

    def box(self) -> Cost:
        signal = self._config.signal
        box = self._config.signal.reionisation
        cells = reionisation_of(box, self._band).n_cells
        fine = cells * box.oversampling**3
        nodes = 1
        cone_cells = 0
        if is_mirrored(box):
            cone = cone_of(box, self._band)
            nodes = cone.nodes().size
            cone_cells = cone.distances.size * box.cells**2
        # Most of the time goes to the FFTs of ionisation, whose plans are measured for a large box.
        ionising = 1.0e-6 if cells >= LEAST_CELLS else 1.3e-6
        seconds = 0.36e-6 * fine + nodes * (0.3 + 0.055e-6 * fine + ionising * cells)
        # Each array has 4 bytes a cell. The initial conditions hold seven on either grid. One fine
        # array outlives them, beside 16 that the ionisation needs and the two of a light cone.
        arrays = 4 * max(7 * (fine + cells), fine + 16 * cells + 2 * cone_cells)
        if evolves(self._config):
            steps = self._steps()
            seconds += steps * (0.3 + 0.055e-6 * fine + 2.5e-6 * cells)
            # 21cmFAST keeps the density and velocity of every step, and 40 filtered sources.
            arrays = 4 * (7 * fine + (2 * steps + 130) * cells + 3 * cone_cells)
        # Jobs of small boxes hold up to 1 GB, however little their arrays need.
        memory = max(0.4e9 + arrays, 1e9)
        tile = box.box_size / signal.field_size * pixels_of(self._config)
        depth = cone_cells / box.cells**2 if cone_cells else box.cells
        count = len(box_spans(self._config)[0])
        # A tile stores one view of a light cone or three of a box, and half as many powers as one.
        disk = 4 * ((1 if cone_cells else 3) + 0.5) * depth * tile**2
        return Cost(3 + count * seconds, memory, count * disk, box.threads)

    def tiled_signal(self) -> Cost:
        memory = 0.6e9 + self._observer_memory + 2 * self._data
        return Cost(2 + self._lsts * self._observing, memory, self._data)

    def visibilities(self) -> Cost:
        return Cost(4, 0.6e9 + 6 * self._data, 1.1 * self._data)

    def analysis(self) -> Cost:
        triads = triads_of(self._array, self._config.analysis)
        spectra = self._lsts * len(triads) * self._band.n_channels
        seconds = 4 + estimator_seconds(spectra, spectra, calibrated=True)
        return Cost(
            seconds,
            0.7e9 + 4 * self._data + 60 * spectra,
            2 * spectra,
        )

    def triad_kinds(self) -> Cost:
        return Cost(5 * self.analysis().seconds, 1.5 * self.analysis().memory, 1e4)

    def realisations(self) -> Cost:
        triads = triads_of(self._array, self._config.analysis)
        spectra = self._lsts * len(triads) * self._band.n_channels
        seconds = 3 + 0.75e-7 * spectra * self._config.validation.realisations
        return Cost(seconds, self.analysis().memory, 1e5)

    def study(self) -> Cost:
        return Cost(50, 1.2e9 + 10 * self._data, 1e5)

    def recovery(self) -> Cost:
        cubes = self._config.extensions.precision.realisations * self._per_lst
        return Cost(50, self.study().memory + 3 * cubes, 1e5)

    def coverage_regime(self) -> Cost:
        return Cost(10 + 6 * self._config.extensions.coverage.trials, 1.2e9, 2e3)

    def output(self) -> Cost:
        return Cost(2, 0.4e9, 3e5)
