"""Measured FFT plans for 21cmFAST, whose guessed ones are several times slower on a large box.

Its own USE_FFTW_WISDOM searches exhaustively, which takes far longer. FFTW uses a plan that it has
measured even when asked to guess, so it is enough to hand one to the library that 21cmFAST calls.
"""

import ctypes
from collections.abc import Callable, Iterable
from math import prod

import numpy as np

# Measuring repays its time from here on. It also makes the last bit depend on the machine's load,
# so smaller boxes, which come out the same in every run, are left alone.
LEAST_CELLS = 2**26
_MEASURE = 0


def measured_plans(library: str, shapes: Iterable[tuple[int, int, int]]) -> Callable[[], object]:
    """Plan in-place real transforms of ``shapes`` with the FFTW that ``library`` is linked to.

    21cmFAST forgets all plans at the end of each stage. The result puts them back.
    """
    large = [shape for shape in set(shapes) if prod(shape) >= LEAST_CELLS]
    fftw = ctypes.CDLL(library)
    if not large or not hasattr(fftw, "fftwf_export_wisdom_to_string"):
        return lambda: None
    for shape in large:
        box = np.empty((*shape[:2], shape[2] // 2 + 1), np.complex64)
        address = ctypes.c_void_p(box.ctypes.data)
        for plan in (fftw.fftwf_plan_dft_r2c_3d, fftw.fftwf_plan_dft_c2r_3d):
            plan.restype = ctypes.c_void_p
            fftw.fftwf_destroy_plan(ctypes.c_void_p(plan(*shape, address, address, _MEASURE)))
    fftw.fftwf_export_wisdom_to_string.restype = ctypes.c_char_p
    wisdom = fftw.fftwf_export_wisdom_to_string()
    return lambda: fftw.fftwf_import_wisdom_from_string(wisdom)
