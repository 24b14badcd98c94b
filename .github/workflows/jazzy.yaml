# Builds and tests the package in a plain colcon workspace, against installed Nav2 and Gazebo.
name: ROS 2 Jazzy

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    name: ${{ matrix.name }}
    runs-on: ubuntu-24.04
    container: ros:jazzy
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - name: Nav2
            simulator: loopback
            packages: ros-jazzy-nav2-loopback-sim
          - name: Gazebo
            simulator: gazebo
            packages: ros-jazzy-ros-gz libegl1 libegl-mesa0 libgl1-mesa-dri
    defaults:
      run:
        shell: bash
    env:
      DEBIAN_FRONTEND: noninteractive
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
      GZ_IP: 127.0.0.1
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/opmatsp_allocator

      - name: Install Nav2 and the simulator
        run: |
          apt-get update
          apt-get install -y ros-jazzy-navigation2 ${{ matrix.packages }}
          rosdep update --rosdistro jazzy

      - name: Install as the README says
        run: |
          source /opt/ros/jazzy/setup.bash
          rosdep install --from-paths src --ignore-src -y
          python3 -m venv --system-site-packages .venv-opmatsp
          .venv-opmatsp/bin/pip install "numpy<2" "numba>=0.59,<0.69" "highspy>=1.15" "coverage>=7.6.1" geatpy-rs
          colcon build && source install/setup.bash

      # pytest may import the system's coverage first, so it needs the environment's own Python.
      - name: Test
        run: |
          source install/setup.bash
          .venv-opmatsp/bin/pip install gurobipy
          colcon build --cmake-args "-DPython3_EXECUTABLE=$PWD/.venv-opmatsp/bin/python"
          colcon test --event-handlers console_direct+ --return-code-on-test-failure
          colcon test-result --verbose

      # The tests have run allocator.launch.py and fleet.launch.py, which do not end by themselves.
      - name: Run the launch files with their shipped tasks
        run: |
          source install/setup.bash
          launch() { timeout --signal INT 20m ros2 launch opmatsp_allocator "$@" | tee launch.log; }
          all_done() { grep -E ' ([1-9][0-9]*) of \1 tasks done' launch.log; }
          for solver in auto ilp ga; do
            launch demo.launch.py "solver:=$solver"
            all_done
          done
          launch gazebo.launch.py simulator:=${{ matrix.simulator }} headless:=true exit_when_done:=true
          all_done
