"""The allocator's distances: on an open floor, along lanes, a map file or the map of a topic."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_map
from opmatsp_allocator.files.maps import mask_fault
from opmatsp_allocator.files.parsing.text import notes_to
from opmatsp_allocator.ros.allocator.options import Options
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.pose_topics import is_frame
from opmatsp_allocator.ros.common.warnings import Warnings
from opmatsp_allocator.solvers.loading import warm_up_maps
from opmatsp_allocator.travel import Distance, Manhattan, grid
from opmatsp_allocator.travel.lanes import LaneGraph


class MapSource:
    """`distance` is None until the topic has brought a map."""

    def __init__(
        self,
        node: Node,
        options: Options,
        fleet_map: Path | None,
        warnings: Warnings,
        lanes: LaneGraph | None = None,
    ) -> None:
        self._node, self._frame_id, self._warnings = node, options.frame_id, warnings
        self._subscription: qos.TolerantSubscription | None = None
        # A large map takes longer to prepare than the robots should wait for their leases.
        self._thread = ThreadPoolExecutor(1, "map")
        self._preparing: Future[grid.OccupancyMap] | None = None
        self._last: tuple[Any, ...] = ()
        self._reminders = 0
        self._rules: dict[str, Any] = {
            "connectivity": options.connectivity,
            "robot_radius": options.robot_radius,
            "snap_distance": options.snap_distance,
        }
        self.distance: Distance | None = None
        if lanes:
            self.name = f"{len(lanes.lanes)} lanes"
            self.distance = lanes.replace(
                snap_distance=options.snap_distance, robot_radius=options.robot_radius
            )
            if options.keepout_file:
                node.get_logger().warning("ignored keepout_file, as robots drive on the lanes")
            return
        with notes_to(node.get_logger().warning):
            self._open(options, fleet_map)

    def _open(self, options: Options, fleet_map: Path | None) -> None:
        node, keepout = self._node, options.keepout_file or None
        unexplored = None if options.unexplored == "warn" else options.unexplored
        if unexplored and (options.map_topic or not (options.map_file or fleet_map)):
            node.get_logger().warning("ignored unexplored, as only a map's file shows its grey")
        if options.map_topic:
            self.name = f"the map on {options.map_topic}"
            if keepout:
                mask = load_map(keepout, unexplored="free")
                self._rules["keepout"] = grid.Mask(mask.occupancy, mask.resolution, mask.origin)
            warm_up_maps()
            self._subscription = qos.TolerantSubscription(
                node, OccupancyGrid, options.map_topic, self._receive, qos.LATCHED
            )
        elif path := options.map_file or fleet_map:
            self.name = f"the map {path}"
            # The fleet file may say what its map's unexplored space is.
            file = options.map_file or options.fleet_file
            self.distance = load_map(file, keepout=keepout, unexplored=unexplored, **self._rules)
            warm_up_maps()
        elif keepout:
            raise InputError("keepout_file needs a map: give map_file or map_topic")
        else:
            self.name, self.distance = "no map (Manhattan distances)", Manhattan()

    def take_new(self) -> Distance | None:
        """A map that has become ready since the last call."""
        if not (self._preparing and self._preparing.done()):
            return None
        prepared, self._preparing = self._preparing, None
        try:
            self.distance = taken = prepared.result()
        except InputError as error:
            self._ignore(str(error))
            return None
        if fault := mask_fault(taken):
            self._warnings.warn("mask", fault)
        self._node.get_logger().info(f"took {self.name}: {self.distance}")
        return self.distance

    def remind(self) -> None:
        """Call this now and then, to warn if no map comes."""
        self._reminders += 1
        if self.distance is None and self._reminders > 10:
            self._warnings.warn("no map", f"allocating nothing: still waiting for {self.name}")

    def close(self) -> None:
        if self._subscription:
            self._subscription.destroy()
            self._subscription = None
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _receive(self, message: OccupancyGrid) -> None:
        info, frame = message.info, message.header.frame_id
        origin = (info.origin.position.x, info.origin.position.y)
        content = (info.width, info.resolution, origin, message.data)
        if not is_frame(frame, self._frame_id):
            self._ignore(f"it is in the frame {frame!r}, not {self._frame_id!r}")
        elif len(message.data) != info.width * info.height:
            self._ignore(f"it has {len(message.data)} cells, not {info.width} x {info.height}")
        elif self._subscription and content != self._last:
            self._last = content
            cells = np.asarray(message.data, np.int8).reshape(info.height, info.width)
            if self._preparing:
                self._preparing.cancel()
            self._preparing = self._thread.submit(
                grid.OccupancyMap, cells, info.resolution, origin, **self._rules
            )

    def _ignore(self, cause: str) -> None:
        self._warnings.warn("bad map", f"ignoring {self.name}: {cause}")
