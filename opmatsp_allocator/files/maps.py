"""Nav2 maps, read as Jazzy's map server reads them."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.reader import FileReader
from opmatsp_allocator.files.parsing.text import FilePath, log, name_of, note_read

if TYPE_CHECKING:
    from opmatsp_allocator.travel.grid import Mask, OccupancyMap

_IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp")


def load_map(
    path: FilePath,
    *,
    keepout: FilePath | None = None,
    connectivity: int = 4,
    robot_radius: float = 0.0,
    snap_distance: float = 1.0,
) -> "OccupancyMap":
    """The distance model of a map's YAML file. `keepout` is a mask's YAML file."""
    # Imported here, so that a reader of tasks alone never waits for Numba.
    from opmatsp_allocator.travel.grid import OccupancyMap

    with FileReader() as reader:
        grid = _read_grid(reader, path)
        mask = None if keepout is None else _read_grid(reader, keepout)
    assert grid is not None
    return OccupancyMap(
        *grid,
        connectivity=connectivity,
        robot_radius=robot_radius,
        snap_distance=snap_distance,
        keepout=mask,
    )


def _read_grid(reader: FileReader, path: FilePath) -> "Mask | None":
    from opmatsp_allocator.travel.grid import Mask

    if Path(path).suffix.lower() in _IMAGE_SUFFIXES:
        raise InputError(f"{name_of(path)}: this is a map's image; give its YAML file")
    top = reader.document(path)
    image = top.path("image")
    has_image = top.ok
    resolution = top.number("resolution", minimum=1e-6, maximum=1e6)
    x, y, yaw = top.numbers("origin", (3,))
    mode = top.choice("mode", ("trinary", "scale", "raw"), "trinary")
    negate = top.flag("negate")
    free, occupied = top.number("free_thresh"), top.number("occupied_thresh")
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
        log.warning("%s: the origin's yaw is ignored, as in Nav2's costmaps", name_of(path))
    cells = _occupancy_of_greys(mode, negate, free, occupied)[grey]
    if opaque is not None and mode != "raw":
        cells[~opaque] = -1
    return Mask(cells[::-1], resolution, (x, y))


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
