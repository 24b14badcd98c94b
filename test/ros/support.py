"""A private ROS 2 domain for one test, with a node of the test's own and real processes."""

import os
import signal
import subprocess
import time
from contextlib import suppress

import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions

from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.running import make_executor, spin_until
from opmatsp_allocator.ros.launch_support import processes

# A first start compiles the solver, perhaps on a busy machine.
PATIENCE = 300.0


def destroy(node):
    node.destroy_node()
    # rclpy forgets a lifecycle node's state machine, which keeps the node in the domain.
    if machine := getattr(node, "_state_machine", None):
        machine.destroy_when_not_in_use()


class Process:
    """A running program, and what it has printed."""

    def __init__(self, command, variables, log):
        self._log = log
        with log.open("wb") as file:
            self.popen = processes.start(
                command, variables, stdout=file, stderr=subprocess.STDOUT, start_new_session=True
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def returncode(self):
        return self.popen.poll()

    def stop(self, number=signal.SIGTERM):
        """End it by a signal, and return its exit status."""
        self.popen.send_signal(number)
        return self.popen.wait(PATIENCE)

    def kill(self):
        self.stop(signal.SIGKILL)


class Domain:
    """Nothing in it is spun except while the test waits."""

    def __init__(self, variables, folder):
        self.environment = {**os.environ, **variables}
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self._folder = folder
        self._executor = make_executor(self.context)
        self._nodes, self._processes, self._clients = [], [], {}
        self.node = self.add(rclpy.create_node("test", context=self.context))

    def add(self, node):
        """Spin and, in the end, destroy a node that was made with `context=self.context`."""
        self._nodes.append(node)
        self._executor.add_node(node)
        return node

    def remove(self, node):
        self._nodes.remove(node)
        self._executor.remove_node(node)
        self.spin(0.01)
        destroy(node)

    def start(self, program, *, namespace="", params_file=None, remap=None, **parameters):
        """Start one of the package's programs."""
        return self.run(
            processes.program_command(
                program, parameters, namespace=namespace, params_file=params_file, remap=remap
            )
        )

    def run(self, command):
        """Start any command in the domain."""
        log = self._folder / f"{len(self._processes)}-{os.path.basename(command[0])}.log"
        self._processes.append(Process(command, self.environment, log))
        return self._processes[-1]

    def spin(self, seconds):
        spin_until(self._executor, self.node, lambda: True, seconds)

    def wait_until(self, condition, seconds=PATIENCE):
        """Spin until the condition gives something true, and return that."""
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            if time.monotonic() > deadline:
                pytest.fail(f"the condition did not hold within {seconds:g} s")
            self._check_for_crashes()
            self.spin(0.03)
        return result

    def call(self, service_type, name, **fields):
        """Call a service as soon as it is there, and return its response."""
        client = self._clients.get(name)
        if client is None:
            client = self._clients[name] = self.node.create_client(service_type, name)
        self.wait_until(client.service_is_ready)
        # A killed server still seems to be there for a while, and a call to it alone is lost.
        period = 1.0 if name.rpartition("/")[2].startswith("get_") else 25.0
        futures, due = [], 0.0

        def answer():
            nonlocal due
            answers = [future.result() for future in futures if future.done()]
            if not answers and time.monotonic() >= due:
                futures.append(client.call_async(service_type.Request(**fields)))
                due = time.monotonic() + period
            return answers and answers[0]

        return self.wait_until(answer)

    def collect(self, message_type, topic, profile=qos.EVENTS):
        """A list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(message_type, topic, lambda m: messages.append(m), profile)
        return messages

    def publisher(self, message_type, topic, profile=qos.EVENTS):
        """A publisher that somebody already listens to."""
        publisher = self.node.create_publisher(message_type, topic, profile)
        self.wait_until(publisher.get_subscription_count)
        return publisher

    def close(self):
        processes.stop(process.popen for process in self._processes)
        for process in self._processes:
            # `ros2 launch` leaves its children behind on SIGTERM.
            with suppress(ProcessLookupError):
                os.killpg(process.popen.pid, signal.SIGKILL)
            print(f"--- {process.popen.args[0]}\n{process.output}")
        self._executor.shutdown()
        for node in self._nodes:
            destroy(node)
        rclpy.shutdown(context=self.context)

    def _check_for_crashes(self):
        for process in self._processes:
            crashed = process.returncode in (1, -signal.SIGABRT, -signal.SIGSEGV)
            if crashed and (process.returncode < 0 or "Traceback" in process.output):
                pytest.fail(f"{process.popen.args[0]} crashed:\n{process.output}")
