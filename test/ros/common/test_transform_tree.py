"""The TF tree, against SciPy's rotations."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from opmatsp_allocator.ros.common.transform_tree import TransformTree

HERE, UNTURNED = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)


def matrix(translation, rotation):
    whole = np.eye(4)
    whole[:3, :3], whole[:3, 3] = Rotation.from_quat(rotation).as_matrix(), translation
    return whole


def test_any_frame_of_a_random_tree_is_found_in_any_other():
    chance, tree, poses = np.random.default_rng(1), TransformTree(), [np.eye(4)]
    for child in range(1, 12):
        parent, link = chance.integers(child), (chance.normal(size=3), chance.normal(size=4))
        assert tree.set(f"/{parent}", str(child), *map(tuple, link))
        poses.append(poses[parent] @ matrix(*link))
    for frame, pose in enumerate(poses):
        for reference, origin in enumerate(poses):
            found = tree.lookup(str(frame), str(reference)).transform
            assert matrix(*found) == pytest.approx(np.linalg.inv(origin) @ pose)


def test_only_a_transform_on_the_way_makes_a_pose_new():
    tree = TransformTree()
    tree.set("map", "base", HERE, UNTURNED)
    first = tree.lookup("base", "map").revision
    tree.set("base", "wheel", HERE, UNTURNED)
    assert tree.lookup("base", "map").revision == first
    tree.set("map", "base", HERE, UNTURNED)
    assert tree.lookup("base", "map").revision > first


def test_cycles_gaps_and_invalid_transforms_give_no_pose():
    tree = TransformTree()
    tree.set("odom", "base", HERE, UNTURNED)
    tree.set("base", "odom", HERE, UNTURNED)
    assert not tree.set("map", "odom", (math.nan, 0.0, 0.0), UNTURNED)
    assert not tree.set("map", "odom", HERE, (0.0, 0.0, 0.0, 0.0))
    assert not tree.set("", "odom", HERE, UNTURNED)
    assert tree.lookup("base", "map") is None
