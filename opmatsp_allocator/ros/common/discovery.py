"""The likely cause when a node never hears its peer. DDS itself says nothing."""

import os

from rclpy.node import Node

from opmatsp_allocator.ros.common.warnings import listed


def likely_cause(node: Node, peer: str, namespace: str) -> str:
    """What to check, when nothing comes from a node called `peer` in `namespace`."""
    namespaces = {space for name, space in node.get_node_names_and_namespaces() if name == peer}
    if namespace in namespaces:
        return f"A node {peer} is in {namespace}, so see its log."
    text = f"No node {peer} is found in {namespace}"
    if namespaces:
        text += f", only in {listed(sorted(namespaces))}: check the namespace"
    return f"{text}. {discovery_advice()}"


def discovery_advice() -> str:
    """What can hide a process that does run."""
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    text = f"If it runs there, check that it has ROS_DOMAIN_ID={domain} too."
    reach = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "")
    if os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        reach = "LOCALHOST"
    if reach == "LOCALHOST":
        return (
            f"{text} With the discovery range LOCALHOST, other hosts are not found, and two "
            "processes that start after a host's first 32 (DDS participants) never meet."
        )
    if reach == "OFF":
        return f"{text} ROS_AUTOMATIC_DISCOVERY_RANGE=OFF hides every other process."
    return f"{text} Between hosts, discovery needs multicast or ROS_STATIC_PEERS."
