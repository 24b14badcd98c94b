"""Separate hosts on one machine: network namespaces on a bridge, with no way out.

The namespaces have no names and belong to the run's processes. So the kernel removes them, and
every link in them, when the run ends, even by kill -9. The machine's own network is not touched.
"""

import ctypes
import os
import shutil
import subprocess

from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.ros.launch_support import processes

_CLONE_NEWNET = 0x40000000
_NETWORK = "10.213.0"
_BRIDGE = "switch"


class Hosts:
    """Moves this thread, and all that it starts from now on, to the namespace of the bridge."""

    def __init__(self) -> None:
        for tool, package in (("ip", "iproute2"), ("nsenter", "util-linux")):
            if not shutil.which(tool):
                raise AllocatorError(f"separate hosts need `{tool}`: install {package}")
        unshare = getattr(ctypes.CDLL(None, use_errno=True), "unshare", None)
        if unshare is None or unshare(_CLONE_NEWNET):
            reason = os.strerror(ctypes.get_errno()) if unshare else "this is not Linux"
            raise AllocatorError(f"separate hosts need root, to make network namespaces: {reason}")
        self._keepers: dict[str, subprocess.Popen[bytes]] = {}
        _ip([], f"link add {_BRIDGE} type bridge mcast_snooping 0", *_set_up(_BRIDGE, 1))
        # Only here, where multicast has nowhere else to go. Shared memory would bypass a cut.
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
        os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"

    def add(self, name: str) -> list[str]:
        """Make a host. Returns the words that run a command on it."""
        keeper = processes.start(
            ["unshare", "--net", "sh", "-c", "echo && exec sleep infinity"],
            {},
            stdout=subprocess.PIPE,
        )
        self._keepers[name] = keeper
        assert keeper.stdout
        with keeper.stdout as made:
            if not made.readline():
                raise AllocatorError(f"cannot make a network namespace for {name}")
        _ip(
            [],
            f"link add {name} type veth peer name eth0 netns {keeper.pid}",
            f"link set {name} master {_BRIDGE} up",
        )
        there = ["nsenter", f"--net=/proc/{keeper.pid}/ns/net"]
        _ip(there, *_set_up("eth0", 1 + len(self._keepers)))
        return there

    def cut(self, name: str) -> None:
        """The host's link stays up and carries nothing, as for a robot out of radio range."""
        _ip([], f"link set {name} nomaster")

    def heal(self, name: str) -> None:
        _ip([], f"link set {name} master {_BRIDGE}")

    def close(self) -> None:
        processes.stop(self._keepers.values())


def _set_up(device: str, number: int) -> list[str]:
    return [
        "link set lo up",
        f"address add {_NETWORK}.{number}/24 dev {device}",
        f"link set {device} up",
        f"route add 224.0.0.0/4 dev {device}",
    ]


def _ip(there: list[str], *commands: str) -> None:
    done = subprocess.run(
        [*there, "ip", "-batch", "-"], input="\n".join(commands), text=True, capture_output=True
    )
    if done.returncode:
        raise AllocatorError(f"cannot set up the hosts' network: {done.stderr.strip()}")
