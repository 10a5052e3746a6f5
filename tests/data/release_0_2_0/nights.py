"""Write the four raw nights and the model from which ``season/store`` was extracted.

Usage, with tests/ on the path: python nights.py DIR
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from observing import dates, foregrounds, uvdata
from support import nights, with_random_gains, with_white_signal

directory, rng = Path(sys.argv[1]), np.random.default_rng(2)
(directory / "raw").mkdir(exist_ok=True)
model = foregrounds(dates(6))
uvdata(model).write_uvh5(str(directory / "model.uvh5"))
season = with_random_gains(nights(with_white_signal(model, rng, 0.1), 4, rng, 0.3), rng)
season.data[:6, :, 70] = np.nan
for night in range(4):
    data = replace(season.read(6 * night + np.arange(6), season.pairs), calibrated=False)
    uvdata(data).write_uvh5(str(directory / f"raw/zen.{2459122 + night}.4.uvh5"))
