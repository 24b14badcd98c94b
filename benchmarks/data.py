"""`make data`: downloads the public Kiva and Nav2 data into data/, where tests and benchmarks look.

Each set comes from a fixed commit, is checked against a digest, and gets its licence and credit.
It is written only once all of it has arrived. This needs nothing but the standard library.
"""

import argparse
import hashlib
import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from http.client import HTTPException
from pathlib import Path
from typing import Any, NamedTuple
from urllib.request import urlopen

DEFAULT_FOLDER = Path(__file__).resolve().parents[1] / "data"
GITHUB = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 60

Files = dict[str, bytes]


class NoDataError(Exception):
    """A set of public data is not there, or cannot be downloaded."""


class DataSet(NamedTuple):
    repository: str
    commit: str
    paths: Sequence[str]
    sha256: str
    """Of the files at `paths`, one after the other."""
    convert: Callable[[Files], Files]
    credit: str


def data_folder() -> Path:
    return Path(os.environ.get("OPMATSP_DATA") or DEFAULT_FOLDER).resolve()


def find_set(name: str, folder: Path | None) -> Path:
    """The folder of one set, or a NoDataError that says how to get it."""
    if folder and (folder / name).is_dir():
        return folder / name
    remedy = f"run `make data`, which fills {DEFAULT_FOLDER}"
    if name not in SETS:
        remedy = "`make data` does not bring this set"
    raise NoDataError(f"{folder or 'data'} (or OPMATSP_DATA) has no {name}/: {remedy}")


def kiva_files(size: str, layout: str, task_list: str) -> Files:
    """A Kiva layout and its tasks as a problem file, and a Nav2 map called `size` with 1 m cells.

    In the layout, `@` is a shelf, `r` a robot's start and `e` an endpoint. A task's line has its
    release time, then its two endpoints, which are numbered from 0 in reading order.
    """
    rows = layout.split()

    def centres(symbol: str) -> list[list[float]]:
        return [
            [x + 0.5, len(rows) - y - 0.5]
            for y, row in enumerate(rows)
            for x, cell in enumerate(row)
            if cell == symbol
        ]

    def lines(entries: list[dict[str, Any]]) -> str:
        return "[\n" + ",\n".join(f"  {json.dumps(entry)}" for entry in entries) + "]"

    endpoints = centres("e")
    robots = [{"id": f"r{n}", "position": start} for n, start in enumerate(centres("r"))]
    tasks = []
    for n, line in enumerate(task_list.strip().splitlines()):
        pod, destination = (endpoints[int(word)] for word in line.split()[1:3])
        tasks.append({"id": f"t{n}", "kind": "move", "pod": pod, "destination": destination})
    pixels = "".join(" ".join("0" if c == "@" else "254" for c in row) + "\n" for row in rows)
    texts = {
        f"kiva-{len(robots)}x{len(tasks)}.json": (
            f'{{"map": "{size}.yaml",\n "robots": {lines(robots)},\n "tasks": {lines(tasks)}}}\n'
        ),
        f"{size}.pgm": f"P2\n{len(rows[0])} {len(rows)}\n255\n{pixels}",
        f"{size}.yaml": (
            f"image: {size}.pgm\nresolution: 1.0\norigin: [0.0, 0.0, 0.0]\nnegate: 0\n"
            "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
        ),
    }
    return {name: text.encode() for name, text in texts.items()}


_KIVA_TASKS = {f"instances/small/kiva-{n}-500-5.map": "kiva-500.task" for n in (10, 30, 50)} | {
    f"instances/large/kiva-{n}.map": "kiva-2000.task" for n in (60, 120, 180)
}
_NAV2_GRID = "nav2_map_server/test/test_constants.cpp"


def _convert_kiva(fetched: Files) -> Files:
    files = {"LICENSE": fetched["LICENSE"]}
    for layout, tasks in _KIVA_TASKS.items():
        size = layout.split("/")[1]
        task_list = fetched[f"instances/{size}/{tasks}"]
        files |= kiva_files(size, fetched[layout].decode(), task_list.decode())
    return files


def _convert_nav2(fetched: Files) -> Files:
    """The maps stay as they are. Of the test's constants, only the expected grid is kept."""
    files = {Path(path).name: data for path, data in fetched.items() if path != _NAV2_GRID}
    rows = re.findall(rb"^ +((?:\d+, )+\d+),$", fetched[_NAV2_GRID], re.M)
    return files | {"expected_occupancy.csv": b"\n".join(rows).replace(b" ", b"") + b"\n"}


SETS = {
    "kiva": DataSet(
        "Pieter-Cawood/M-TA-Prioritized-MAPD",
        "602fe39627fbc9fb848f20a0d0aa6d8937084c5a",
        (
            "LICENSE",
            *_KIVA_TASKS,
            "instances/small/kiva-500.task",
            "instances/large/kiva-2000.task",
        ),
        "2666323e3820d5857834d3686d417074af3728f07e78fe5ac8fcc8f0ca95e402",
        _convert_kiva,
        "The Kiva pickup-and-delivery benchmark of Ma, Li, Kumar and Koenig (2017) and Liu, Ma, Li "
        "and Koenig (2019), converted to problem files and Nav2 maps. MIT licence: see LICENSE.",
    ),
    "nav2_maps": DataSet(
        "ros-navigation/navigation2",
        "a3a97043ee93d92fe8d70ec56d183933169beb1c",
        (
            "LICENSE",
            *(
                f"nav2_bringup/maps/{name}.{suffix}"
                for name in ("depot", "depot_keepout", "warehouse")
                for suffix in ("pgm", "yaml")
            ),
            *(f"nav2_map_server/test/testmap.{suffix}" for suffix in ("bmp", "pgm", "png", "yaml")),
            _NAV2_GRID,
        ),
        "f5b7d177094f19a0ed9cf67b55f930fa5373026f849b824fe35043b82d753a68",
        _convert_nav2,
        "Maps by Nav2's contributors. The depot and the warehouse are from nav2_bringup "
        "(Apache-2.0). The test map and its expected grid, bottom row first, are from "
        "nav2_map_server (Apache-2.0 and BSD-3-Clause). See LICENSE.",
    ),
}


def download(data_set: DataSet, server: str, folder: Path) -> None:
    base = f"{server.rstrip('/')}/{data_set.repository}/{data_set.commit}"
    fetched = {}
    for path in data_set.paths:
        try:
            with urlopen(f"{base}/{path}", timeout=TIMEOUT_SECONDS) as response:
                fetched[path] = response.read()
        except (OSError, HTTPException, ValueError) as error:
            raise NoDataError(f"cannot download {base}/{path}: {error}") from None
    if hashlib.sha256(b"".join(fetched.values())).hexdigest() != data_set.sha256:
        raise NoDataError(f"the files from {base} do not have the expected SHA-256 digest")
    source = f"https://github.com/{data_set.repository}/tree/{data_set.commit}"
    credit = f"{data_set.credit}\n\nSource: {source}\n"
    files = data_set.convert(fetched) | {"README.md": credit.encode()}
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", default=GITHUB, help="a mirror with OWNER/NAME/COMMIT/PATH")
    server = parser.parse_args().server
    for name, data_set in SETS.items():
        try:
            download(data_set, server, DEFAULT_FOLDER / name)
        except (NoDataError, OSError) as error:
            sys.exit(f"error: {error}")
        print(f"{DEFAULT_FOLDER / name}: {data_set.credit}")


if __name__ == "__main__":
    main()
