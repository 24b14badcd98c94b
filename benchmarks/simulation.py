"""The shipped defaults against nearest-robot dispatch on the Kiva maps, as a Markdown table.

Usage: python -m benchmarks.simulation [SIZE...] [--load SHARE]... [--seed N]
"""

import argparse
import io
import json
from contextlib import redirect_stdout

from benchmarks.data import NoDataError, data_folder, find_set
from benchmarks.report import row, table
from opmatsp_allocator.cli.simulate import simulate

SIZES = ("10x500", "30x500", "50x500", "60x2000", "120x2000", "180x2000")
LOADS = (0.5, 2.0)
FIGURES = {
    "throughput": ("tasks an hour", 0),
    "mean_wait": ("mean wait, s", 1),
    "p95_wait": ("95th percentile, s", 1),
    "empty_travel": ("empty travel, m", 0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=SIZES)
    parser.add_argument("--load", type=float, action="append")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        folder = find_set("kiva", data_folder())
    except NoDataError as error:
        parser.error(str(error))
    table("robots x tasks", "load", *(title for title, _ in FIGURES.values()), "change")
    for load in arguments.load or LOADS:
        for size in arguments.sizes:
            file = folder / f"kiva-{size}.json"
            words = [str(file), "--load", str(load), "--seed", str(arguments.seed), "--json"]
            with redirect_stdout(io.StringIO()) as output:
                simulate.main(words, standalone_mode=False)
            nearest, ours = json.loads(output.getvalue())["results"]
            cells = [
                f"{nearest[name]:,.{digits}f} → {ours[name]:,.{digits}f}"
                for name, (_, digits) in FIGURES.items()
            ]
            change = ours["empty_travel"] / nearest["empty_travel"] - 1
            row(size.replace("x", " x "), f"{load:g}", *cells, f"{change:+.0%}")


if __name__ == "__main__":
    main()
