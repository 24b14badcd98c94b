"""Nav2 maps, read as Jazzy's map server reads them."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.record import InputRecord
from opmatsp_allocator.files.parsing.text import FilePath, log, name_of, note_read
from opmatsp_allocator.files.sites import is_fleet_file

if TYPE_CHECKING:
    from opmatsp_allocator.travel.grid import Mask, OccupancyMap

UNEXPLORED = ("warn", "free", "unknown")

# The map saver writes unexplored cells in this grey, whose darkness is just above this threshold.
_UNEXPLORED_GREY, _TRUE_FREE_THRESH = 205, 0.196
_IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp")


def load_map(
    path: FilePath,
    *,
    keepout: FilePath | None = None,
    connectivity: int = 4,
    robot_radius: float = 0.0,
    snap_distance: float = 1.0,
    unexplored: str | None = None,
) -> "OccupancyMap":
    """The distance model of a map's YAML file, or of a fleet file's map. `keepout` is a mask's.

    Under the common `free_thresh: 0.25`, Nav2 takes unexplored grey for free floor. So does this,
    with a note, if `unexplored` is "warn", which is the default; without one if it is "free"; and
    not at all if it is "unknown".
    """
    # Imported here, so that a reader of tasks alone never waits for Numba.
    from opmatsp_allocator.travel.grid import OccupancyMap

    if unexplored not in (None, *UNEXPLORED):
        raise InputError(f"unexplored must be warn, free or unknown, not {unexplored!r}")
    with FileReader() as reader:
        top = _description(reader, path)
        if is_fleet_file(top):
            if not top.has("map"):
                raise InputError(f"{name_of(path)}: this fleet file names no map")
            unexplored = unexplored or top.choice("unexplored", UNEXPLORED, None)
            top.skip(*top.unread())
            top = _description(reader, top.path("map"))
        cells = _read_grid(top, unexplored or "warn")
        mask = None if keepout is None else _read_grid(_description(reader, keepout), "free")
    reader.warn_of_unused_fields()
    assert cells is not None
    grid = OccupancyMap(
        *cells,
        connectivity=connectivity,
        robot_radius=robot_radius,
        snap_distance=snap_distance,
        keepout=mask,
    )
    if keepout is not None and (fault := mask_fault(grid)):
        log.warning("%s: %s", name_of(keepout), fault)
    return grid


def mask_fault(grid: "OccupancyMap") -> str:
    """Why the map's keep-out mask closes nothing; or nothing, if it does or there is none."""
    if grid.keepout is None:
        return ""
    cells, resolution, (x, y) = grid.keepout
    closed = np.asarray(cells) == 100
    if not closed.any():
        return "the keep-out mask closes nothing, as none of its cells is occupied"
    left, right, bottom, top = grid.extent
    xs, ys = x + resolution * np.arange(closed.shape[1]), y + resolution * np.arange(len(closed))
    rows = (ys + resolution > bottom) & (ys < top)
    if closed[rows][:, (xs + resolution > left) & (xs < right)].any():
        return ""
    return (
        f"the keep-out mask misses the map and closes nothing: its origin is ({x:g}, {y:g}), and "
        f"the map covers x from {left:g} to {right:g} and y from {bottom:g} to {top:g}"
    )


def _description(reader: FileReader, path: FilePath) -> InputRecord:
    if Path(path).suffix.lower() in _IMAGE_SUFFIXES:
        raise InputError(f"{name_of(path)}: this is a map's image; give its YAML file")
    return reader.document(path)


def _read_grid(top: InputRecord, unexplored: str) -> "Mask | None":
    from opmatsp_allocator.travel.grid import Mask

    name = top.source.name
    image = top.path("image")
    has_image = top.ok
    resolution = top.number("resolution", minimum=1e-6, maximum=1e6)
    x, y, yaw = top.numbers("origin", (3,))
    mode = top.choice("mode", ("trinary", "scale", "raw"), "trinary")
    negate = top.flag("negate")
    free, occupied = top.number("free_thresh"), top.number("occupied_thresh")
    for key, value in (("free_thresh", free), ("occupied_thresh", occupied)):
        if mode != "raw" and not 0 <= value <= 1:
            top.error(f"{key} runs from 0 to 1, and is not in per cent or greys: it is {value:g}")
    if not has_image:
        return None
    try:
        grey, opaque = _read_image(image)
        note_read(image)
    except InputError as error:
        top.error(f"image {os.fspath(image)}: {error}")
    if not top.ok:
        return None
    if yaw:
        log.warning("%s: the origin's yaw is ignored, as in Nav2's costmaps", name)
    if mode != "raw" and free > occupied:
        log.warning("%s: free_thresh is above occupied_thresh; are they swapped?", name)
    occupancies = _occupancy_of_greys(mode, negate, free, occupied)
    doubtful = _unexplored_greys(mode, negate) & (occupancies >= 0) & (occupancies < 100)
    if unexplored == "unknown":
        occupancies[doubtful] = -1
    elif unexplored == "warn" and doubtful.any():
        found = doubtful[grey] if opaque is None else doubtful[grey] & opaque
        if found.any():
            log.warning(
                "%s: %s makes unexplored space free (%.3g%% of the map), as in Nav2, so ways may "
                "cross racks or leave the building; to close it, set unexplored to unknown "
                "(--unexplored unknown)",
                name,
                f"free_thresh {free:g}" + " in scale mode" * (mode == "scale"),
                100 * found.mean(),
            )
    cells = occupancies[grey]
    if opaque is not None and mode != "raw":
        cells[~opaque] = -1
    return Mask(cells[::-1], resolution, (x, y))


def _unexplored_greys(mode: str, negate: bool) -> NDArray[np.bool_]:
    """The greys that may stand for unexplored space. In scale mode, the others are costs."""
    if mode == "trinary":
        return _occupancy_of_greys(mode, negate, _TRUE_FREE_THRESH, 0.65) == -1
    grey = 255 - _UNEXPLORED_GREY if negate else _UNEXPLORED_GREY
    return (np.arange(256) == grey) & (mode == "scale")


def _occupancy_of_greys(mode: str, negate: bool, free: float, occupied: float) -> NDArray[np.int8]:
    greys = np.arange(256)
    if mode == "raw":
        return np.where(greys <= 100, greys, -1).astype(np.int8)
    # Single precision, as in the map server: it decides the greys that lie on a threshold.
    shade = greys.astype(np.float32) / np.float32(255)
    darkness = shade if negate else np.float32(1) - shade
    low, high = np.float32(free), np.float32(occupied)
    cells = np.full(256, -1, np.int8)
    cells[darkness >= high] = 100
    cells[darkness <= low] = 0
    if mode == "scale":
        between = (darkness > low) & (darkness < high)
        scaled = (darkness[between] - low) / np.float32(occupied - free) * np.float32(100)
        cells[between] = np.floor(scaled.astype(np.float64) + 0.5)
    return cells


def _read_image(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    """Each pixel's grey; and whether it is opaque, if the image can tell."""
    from PIL import Image, UnidentifiedImageError

    from opmatsp_allocator.travel.grid import MAX_CELLS, check_size

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path, formats=_IMAGE_FORMATS)
        with image:
            check_size(*image.size)
            clear = image.info.get("transparency")
            if image.mode.startswith("I"):
                deep = np.asarray(image).astype(np.int32)
                grey = (deep.clip(0, 65535) // 257).astype(np.uint8)
                return grey, None if clear is None else deep != clear
            if clear is None and "A" not in image.getbands():
                return np.asarray(image.convert("L")), None
            colours = image.convert("RGBA")
            return np.asarray(colours.convert("L")), np.asarray(colours.getchannel("A")) == 255
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells") from None
    except UnidentifiedImageError:
        raise InputError("it is not a PGM, PNG or BMP image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(cause) from None
