"""Break each factor of the estimator in turn, and check that a test notices.

Usage: python scripts/break_factors.py. It edits a temporary copy of the source.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SCALING = "tests/estimate/test_scaling.py"
# What is broken, in which file, the right text, the wrong text, and the tests that must fail.
BREAKS = [
    (
        "the factor 2",
        "estimate/core/closure.py",
        "\nPHASE_FACTOR = 2.0",
        "\nPHASE_FACTOR = 1.0",
        f"{SCALING}::test_each_triad_recovers_a_white_signal",
    ),
    (
        "q_j",
        "instrument/triads.py",
        "self.identical_legs.sum(axis=1)",
        "np.ones(3)",
        f"{SCALING}::test_each_triad_recovers_a_white_signal",
    ),
    (
        "h³ in the estimate",
        "cosmology.py",
        "little_h**3",
        "little_h**2",
        f"{SCALING}::test_each_triad_recovers_a_white_signal",
    ),
    (
        "h³ in the truth",
        "validate/truth.py",
        "h**3",
        "h**2",
        "tests/validate/test_validation.py::test_validation_passes",
    ),
    (
        "Jy to mK",
        "cosmology.py",
        "return 2 * constants.k_B",
        "return constants.k_B",
        f"{SCALING}::test_each_triad_recovers_a_white_signal",
    ),
    (
        "the taper's normalisation",
        "estimate/core/delay.py",
        "(taper(band.n_channels) ** 2).sum()",
        "taper(band.n_channels).sum()",
        f"{SCALING}::test_each_triad_recovers_a_white_signal",
    ),
    (
        "a leg's conjugate",
        "visibilities/arrays.py",
        "data[:, reversed_].conj()",
        "data[:, reversed_]",
        f"{SCALING}::test_antenna_gains_leave_the_closure_spectrum_unchanged",
    ),
    (
        "a stored baseline's conjugate",
        "visibilities/part.py",
        "where=(forward < 0)",
        "where=(forward < -1)",
        "tests/visibilities/test_inputs.py::test_any_order_and_conjugation",
    ),
    (
        "the sign of fringe stopping",
        "visibilities/fringes.py",
        "np.exp(-2j *",
        "np.exp(2j *",
        "tests/visibilities/test_times.py::test_baseline_dependent_times_lose_no_amplitude",
    ),
    (
        "the cube's sign",
        "simulate/signal.py",
        "np.exp(1j *",
        "np.exp(-1j *",
        "tests/simulate/test_engines.py::test_a_point_source_through_the_cube_equals_matvis",
    ),
    (
        "matvis's half",
        "simulate/matvis_engine.py",
        "SUM_TO_AVG = 2.0",
        "SUM_TO_AVG = 1.0",
        "tests/simulate/test_engines.py::test_one_jansky_at_zenith_is_one_jansky",
    ),
]


def main() -> int:
    survivors = 0
    with tempfile.TemporaryDirectory() as scratch:
        package = shutil.copytree(ROOT / "src/triadspec", Path(scratch) / "triadspec")
        for name, file, right, wrong, test in BREAKS:
            source = (package / file).read_text(encoding="utf-8")
            if source.count(right) != 1:
                sys.exit(f"{file} no longer has '{right}' exactly once. Update this script.")
            (package / file).write_text(source.replace(right, wrong), encoding="utf-8")
            result = subprocess.run(
                [sys.executable, "-m", "pytest", "-xq", "-p", "no:cacheprovider", test],
                cwd=ROOT,
                env=os.environ | {"PYTHONPATH": scratch},
                capture_output=True,
                text=True,
                check=False,
            )
            (package / file).write_text(source, encoding="utf-8")
            caught = result.returncode == 1 and "assert" in result.stdout.lower()
            survivors += not caught
            print(f"{name:32} {'caught' if caught else 'NOT CAUGHT'} by {test.split('::')[1]}")
    return 1 if survivors else 0


if __name__ == "__main__":
    sys.exit(main())
