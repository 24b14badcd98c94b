"""An animation as one HTML page that loads nothing.

Users' text gets there only as JSON, which the script puts into text nodes. As a second guard, the
page's content security policy lets no other script run.
"""

import base64
import hashlib
import io
import json
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from opmatsp_allocator.files.tables import printable
from opmatsp_allocator.plots.scene import MAX_ROBOTS_NAMED, WAITING, Animation, Scene
from opmatsp_allocator.plots.style import colour, shortened
from opmatsp_allocator.plots.waits import HEAT, heat_map
from opmatsp_allocator.sim.tracks import Track
from opmatsp_allocator.travel.distance import Floats

_WIDTH, _HEIGHT = 1100, 720
_PIXELS_A_SECOND = 120


def page_of(animation: Animation) -> bytes:
    scene, floor = Scene(animation, _WIDTH, _HEIGHT), io.BytesIO()
    scene.floor(zoom=2).save(floor, "PNG")
    page, script = (
        files("opmatsp_allocator.plots").joinpath(name).read_text("utf-8")
        for name in ("player.html", "player.js")
    )
    data = json.dumps(_data(animation, scene), separators=(",", ":"), allow_nan=False)
    parts = {
        "data": data.replace("<", r"\u003c"),  # Or an id could end the script element.
        "floor": base64.b64encode(floor.getvalue()).decode(),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "waiting": WAITING,
        "heat_colours": ",".join(to_hex(HEAT(share)) for share in np.linspace(0, 1, 9)),
    }
    return Template(page).substitute(parts).encode()


def _data(animation: Animation, scene: Scene) -> dict[str, Any]:
    def rounded(numbers: Any) -> Any:
        # JSON has no infinity, which is when the tasks of a failed run end.
        return (
            np.nan_to_num(np.asarray(numbers, np.float64), posinf=scene.end + 1).round(3).tolist()
        )

    heat = heat_map(animation.tracks.values(), scene.radius)
    most = heat.seconds.max(initial=0.0)
    robots = [
        {
            "id": printable(name),
            "label": shortened(name),
            "colour": colour(number),
            **dict(zip("txy", rounded(_corners(track, scene).T), strict=True)),
            "tasks": [printable(carry.task) for carry in track.carries],
            "carries": rounded(np.ravel([carry[1:] for carry in track.carries])),
            "waits": rounded(track.waits().ravel()),
        }
        for number, (name, track) in enumerate(animation.tracks.items())
    ]
    return {
        "title": printable(animation.title),
        "size": scene.size,
        "radius": max(scene.radius * scene.scale, 3),
        "start": rounded(scene.start),
        "end": rounded(scene.end),
        "speed": _PIXELS_A_SECOND / (scene.usual_speed() or _PIXELS_A_SECOND),
        "named": len(robots) <= MAX_ROBOTS_NAMED,
        "robots": robots,
        "pods": rounded(scene.pods),
        "finishes": rounded(scene.finishes),
        "taskCount": scene.task_count,
        "heat": {
            "summary": heat.summary,
            "side": max(heat.side * scene.scale, 6),
            "cells": [
                [*rounded([*place, seconds]), to_hex(HEAT(seconds / most))]
                for place, seconds in zip(scene.pixels(heat.places), heat.seconds, strict=True)
            ],
        },
    }


def _corners(track: Track, scene: Scene) -> Floats:
    """The path in pixels, less the rows at which the robot keeps its direction and speed."""
    rows = np.column_stack([track.path[:, 0], scene.pixels(track.path[:, 1:])])
    steps = np.diff(rows, axis=0)
    velocities = steps[:, 1:] / np.maximum(steps[:, :1], 1e-12)
    kept = np.ones(len(rows), np.bool_)
    kept[1:-1] = ~np.isclose(velocities[1:], velocities[:-1], 1e-9, 1e-9).all(axis=1)
    return rows[kept]
