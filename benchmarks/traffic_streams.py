"""Our dispatch against nearest-robot dispatch under traffic control, on the Kiva maps.

Usage: python -m benchmarks.traffic_streams [SIZE...] [--load SHARE] [--seed N] [--seeds N]
"""

import argparse
import io
import json
from contextlib import redirect_stdout

from benchmarks.data import NoDataError, data_folder, find_set
from benchmarks.report import row, table
from opmatsp_allocator.cli.simulate import simulate

SIZES = ("30x500", "50x500", "60x2000", "120x2000", "180x2000")
FIGURES = {
    "throughput": ("tasks an hour", ",.0f"),
    "blocked_share": ("time blocked", ".1%"),
    "mean_wait": ("mean wait, s", ",.0f"),
    "empty_travel": ("empty travel, m", ",.0f"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=SIZES)
    parser.add_argument("--load", default="2")
    parser.add_argument("--seed", default="100", help="the first; nothing was tuned on it")
    parser.add_argument("--seeds", default="1")
    arguments = parser.parse_args()
    try:
        folder = find_set("kiva", data_folder())
    except NoDataError as error:
        parser.error(str(error))
    table("robots x tasks", *(title for title, _ in FIGURES.values()), "gain in tasks an hour")
    for size in arguments.sizes:
        words = [str(folder / f"kiva-{size}.json"), "--traffic", "--json"]
        words += [f"--{name}={vars(arguments)[name]}" for name in ("load", "seed", "seeds")]
        with redirect_stdout(io.StringIO()) as output:
            simulate.main(words, standalone_mode=False)
        nearest, ours = json.loads(output.getvalue())["results"]
        cells = [f"{nearest[it]:{form}} → {ours[it]:{form}}" for it, (_, form) in FIGURES.items()]
        gain = ours["throughput"] / nearest["throughput"] - 1
        row(size.replace("x", " x "), *cells, f"{gain:+.1%}")


if __name__ == "__main__":
    main()
