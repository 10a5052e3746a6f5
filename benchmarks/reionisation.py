"""21cmFAST's time and memory against the size of the box, at the paper's resolution."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import parser, peak_gb, report, timed

from triadspec.config.costs import Costs
from triadspec.config.schema import Config
from triadspec.simulate.build import band_of, reionisation_box


def measure(cells: int, options: dict[str, object]) -> dict[str, object]:
    import py21cmfast  # noqa: F401

    box = {"cells": cells} | options
    config = Config.parse(
        {"signal": {"21cmfast": box | {"box_size": 1.5625 * cells, "n_boxes": 1}}}
    )
    model, band = config.signal.reionisation, band_of(config.band)
    began = time.process_time()
    seconds, _ = timed(lambda: reionisation_box(model, band, config.seed, 0))
    planned = Costs(config).box()
    return box | {
        "seconds": seconds,
        "core_seconds": time.process_time() - began,
        "peak_gb": peak_gb(),
        "planned_core_seconds": planned.seconds,
        "planned_gb": planned.memory / 1e9,
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("cells", nargs="*", type=int, default=[64, 96, 128])
    arguments.add_argument("--tiling", choices=["mirror", "mosaic"], default="mirror")
    arguments.add_argument("--slab", action="store_true", help="only as deep as the band")
    arguments.add_argument("--oversampling", type=int, default=3)
    arguments.add_argument("--threads", type=int, default=1)
    given = arguments.parse_args()
    options = {name: getattr(given, name) for name in ("tiling", "slab", "oversampling", "threads")}
    # A new process for each box, so that each peak is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        boxes = [
            pool.submit(measure, cells, options).result()
            for cells in ([32] if given.quick else given.cells)
        ]
    report({"boxes": boxes}, given.json)


if __name__ == "__main__":
    main()
