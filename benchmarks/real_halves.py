"""The noise, the limits and the null tests of the tutorial's HERA halves, for each choice."""

from importlib.metadata import distribution
from typing import Any

import numpy as np

from triadspec import Options, estimate_power

LISTED = {"shapes": ["equilateral", "linear"], "options": Options(weighting="inverse_variance")}
CHOICES: dict[str, dict[str, Any]] = {
    "the default": {},
    "listed triads": LISTED | {"lst_bin": 40},
    "with amplitudes": LISTED | {"lst_bin": 40, "closure": "both"},
    "with gain_time": LISTED | {"lst_bin": 40, "closure": "both", "gain_time": 45},
    "all": {"shapes": ["all"], "lst_bin": 40, "closure": "both", "gain_time": 45},
}


def main() -> None:
    folder = distribution("hera_pspec").locate_file("hera_pspec/data")
    even, odd = (f"{folder}/zen.{half}.xx.LST.1.28828.uvOCRSA" for half in ("even", "odd"))
    print("choice: noise in mK² (Mpc/h)³ and root limit in mK at 1 h/Mpc; lowest limit; null tests")
    for name, settings in CHOICES.items():
        result = estimate_power(even, cross=odd, beam="hera", null_tests=True, **settings)
        row = result.averaged[np.abs(result.averaged["k"].value - 1).argmin()]
        tests, flagged = result.null_tests, np.mean(result.samples["flagged"])
        assert tests is not None
        failed = [f"{test['test']} {test['subject']}" for test in tests if not test["passed"]]
        print(
            f"{name}: {row['p_closure_noise'].value:.2e}, "
            f"{np.sqrt(row['delta_sq_upper'].value):.0f}; {result.best_limit()} "
            f"{flagged:.0%} flagged; {len(failed)} of {len(tests)} failed: {failed}"
        )


if __name__ == "__main__":
    main()
