"""An animation as a GIF.

The floor and each look of a robot are drawn once, smoothly, and reduced to one palette. A frame is
then a copy of the floor with these sprites pasted on it.
"""

import io
import logging
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.font_manager import findfont
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

from opmatsp_allocator.files.tables import printable
from opmatsp_allocator.plots.scene import MAX_ROBOTS_NAMED, WAITING, Animation, Scene
from opmatsp_allocator.plots.style import GREY, INK, PALE, colour, shortened
from opmatsp_allocator.travel.distance import Floats

MAX_FRAMES = 300
WIDTH, MAX_HEIGHT = 720, 540

_MIN_FRAMES = 30
_FRAME_MS, _LAST_FRAME_MS = 80, 1500
_HEADER, _FOOTER = 26, 34
# Pixels from one frame to the next: what looks like driving, and what the eye cannot follow.
_SMOOTH_STEP, _MAX_STEP = 14, 60
_OVERSAMPLING = 4

log = logging.getLogger(__package__)


class _Sprite(NamedTuple):
    image: Image.Image
    mask: Image.Image

    def put(self, frame: Image.Image, x: float, y: float) -> None:
        """With its middle at (x, y)."""
        width, height = self.image.size
        frame.paste(self.image, (round(x - width / 2), round(y - height / 2)), self.mask)


def gif_of(animation: Animation) -> bytes:
    scene = Scene(animation, WIDTH, MAX_HEIGHT - _HEADER - _FOOTER)
    driven = scene.usual_speed() * (scene.end - scene.start)
    count = min(max(math.ceil(driven / _SMOOTH_STEP), _MIN_FRAMES), MAX_FRAMES)
    if driven / count > _MAX_STEP:
        log.warning(
            "the GIF has only a frame every %.3g s, so robots jump; an .html file shows all",
            (scene.end - scene.start) / (count - 1),
        )
    frames = _frames(animation, scene, np.linspace(scene.start, scene.end, count))
    file, durations = io.BytesIO(), [_FRAME_MS] * (count - 1) + [_LAST_FRAME_MS]
    next(frames).save(file, "GIF", save_all=True, append_images=frames, duration=durations, loop=0)
    return file.getvalue()


def _frames(animation: Animation, scene: Scene, times: Floats) -> Iterator[Image.Image]:
    radius = min(max(scene.radius * scene.scale, 2.5), 60)
    corner = ((WIDTH - scene.size[0]) // 2, _HEADER)
    background = _background(animation, scene, corner)
    look, pod = cache(_robot), _pod(0.5 * radius)
    robots = []
    for number, (name, track) in enumerate(animation.tracks.items()):
        loaded = _within([carry[1:] for carry in track.carries], times)
        states = zip(loaded.tolist(), _within(track.waits(), times).tolist(), strict=True)
        looks = [look(colour(number), radius, *state) for state in states]
        tag = _text(shortened(name), 11) if len(animation.tracks) <= MAX_ROBOTS_NAMED else None
        robots.append((scene.pixels(track.at(times)) + corner, looks, tag))
    bar = background.height - _FOOTER + 2
    for index, time in enumerate(times.tolist()):
        frame = background.copy()
        awaiting = (scene.pods[:, 0] <= time) & (time < scene.pods[:, 1])
        for x, y in (np.unique(scene.pods[awaiting, 2:], axis=0) + corner).tolist():
            pod.put(frame, x, y)
        for places, _, tag in robots:
            if tag:
                tag.put(frame, *(places[index] - (0, 1.4 * radius + 7)))
        for places, looks, _ in robots:
            looks[index].put(frame, *places[index].tolist())
        done = int(scene.finishes.searchsorted(time, "right"))
        status = f"{time:,.{int(scene.end - scene.start < 100)}f} s"
        status += f"    {done:,} of {scene.task_count:,} done" if scene.task_count else ""
        clock = _text(status, 12)
        clock.put(frame, 10 + clock.image.width / 2, bar + 17)
        reached = 10 + (WIDTH - 20) * index // (len(times) - 1)
        ImageDraw.Draw(frame).rectangle((10, bar, reached, bar + 2), INK)
        yield frame


def _background(animation: Animation, scene: Scene, corner: tuple[int, int]) -> Image.Image:
    """The floor between the title and the legend."""
    height = _HEADER + scene.size[1] + _FOOTER
    image = Image.new("RGB", (WIDTH, height), "white")
    image.paste(scene.floor(), corner)
    draw, title = ImageDraw.Draw(image), printable(animation.title)[:200]
    size = next((it for it in (13, 12, 11, 10) if _font(it).getlength(title) < WIDTH - 10), 9)
    draw.text((WIDTH / 2, _HEADER / 2 + 2), title, INK, _font(size), "mm")
    draw.rectangle((10, height - _FOOTER + 2, WIDTH - 10, height - _FOOTER + 4), PALE)
    image = _reduced(image)
    keys = {
        "waiting": _robot(GREY, 6, False, True),
        "loaded": _robot(GREY, 6, True, False),
        "empty": _robot(GREY, 6, False, False),
        "pod to fetch": _pod(3.5),
        "station": _text("▲", 14),
    }
    right = WIDTH - 10
    for name, key in keys.items():
        text = _text(name, 12)
        text.put(image, right - text.image.width / 2, height - 15)
        key.put(image, right - text.image.width - 10, height - 15)
        right -= text.image.width + 30
    return image


def _within(spans: ArrayLike, times: Floats) -> NDArray[np.bool_]:
    """Whether each time is in one of the spans, which do not overlap."""
    return np.sort(np.ravel(spans)).searchsorted(times, "right") % 2 == 1


def _robot(tint: str, radius: float, loaded: bool, waiting: bool) -> _Sprite:
    side = 2 * math.ceil(1.4 * radius + 1)
    image = Image.new("RGBA", (side * _OVERSAMPLING,) * 2)
    draw = ImageDraw.Draw(image)

    def box(share: float) -> list[float]:
        return [(side / 2 + sign * share * radius) * _OVERSAMPLING for sign in (-1, -1, 1, 1)]

    if waiting:
        draw.ellipse(box(1.4), WAITING)
        draw.ellipse(box(1.1), "white")
    draw.ellipse(box(1), tint)
    if loaded:
        draw.rectangle(box(0.58), "white")
        draw.rectangle(box(0.45), INK)
    return _sprite(image.reduce(_OVERSAMPLING))


def _pod(half: float) -> _Sprite:
    return _sprite(Image.new("RGBA", (round(2 * half),) * 2, GREY))


def _text(text: str, size: int) -> _Sprite:
    image = Image.new("RGBA", (math.ceil(_font(size).getlength(text)) + 2, size + 6))
    draw = ImageDraw.Draw(image)
    draw.fontmode = "1"  # Text that changes in every frame packs far better without soft edges.
    draw.text((1, 1), text, INK, _font(size))
    return _sprite(image)


def _sprite(image: Image.Image) -> _Sprite:
    on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    mask = image.getchannel("A").point(lambda alpha: 255 * (alpha > 64), "1")
    return _Sprite(_reduced(on_white.convert("RGB")), mask)


def _reduced(image: Image.Image) -> Image.Image:
    return image.quantize(palette=_palette(), dither=Image.Dither.NONE)


@cache
def _palette() -> Image.Image:
    """Greys, and each colour with its blend into white for soft edges."""
    tints = dict.fromkeys([*map(colour, range(16)), WAITING])
    full = np.array([ImageColor.getrgb(tint) for tint in tints])
    greys = np.repeat([255, 232, 217, 200, 185, 160, 138, 110, 85, 60, 34, 0], 3)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.concatenate([greys, full, (full + 255) // 2], axis=None).tolist())
    return palette


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(findfont("DejaVu Sans"), size)
