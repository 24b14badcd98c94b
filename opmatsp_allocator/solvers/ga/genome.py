"""How chromosomes stand for a plan.

The paper gives each robot a chromosome that holds its tasks. geatpy's chromosomes have fixed
lengths, so here the sequences lie end to end in one, and a genome is two permutations:

- the *sequences*: the n tasks and m - 1 dividers (genes from n up), which cut them into m runs;
- the *takers*: for each run, the robot that does it.

Every plan has such a genome, and the paper's permutation operators apply to both parts. Decoding
hands on a task that its robot may not do, and gives a task to each robot that must have one, so
every genome is a feasible plan.
"""

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.model import Costs, Routes
from opmatsp_allocator.solvers.kernels import Flags, Floats, ProblemData, hot_kernel, kernel, leg

Genes = NDArray[np.int64]


class Encoding:
    """Translates between plans and genomes: rows of the sequences followed by the takers."""

    def __init__(self, costs: Costs, reserved: list[int]) -> None:
        """`reserved` has a task of its own for each robot if none may stay idle, or is empty."""
        self._costs = costs
        self._reserved = np.array(reserved, np.int64)
        self.lengths = (costs.task_count + costs.robot_count - 1, costs.robot_count)

    def encode(self, routes: Routes) -> Genes:
        n = self._costs.task_count
        genes = [gene for robot, route in enumerate(routes) for gene in (*route, n + robot)]
        return np.array([*genes[:-1], *range(len(routes))], np.int64)

    def random_genomes(self, count: int) -> Genes:
        """The paper's first generation: the tasks shuffled, and each dealt to a random robot."""
        n, m = self._costs.task_count, self._costs.robot_count
        # A task's key is its robot plus a fraction, and so it sorts between two dividers' keys.
        dividers = np.tile(np.arange(1.0, m), (count, 1))
        keys = np.hstack([np.random.uniform(0, m, (count, n)), dividers])
        return np.hstack([keys.argsort(axis=1), np.tile(np.arange(m), (count, 1))])

    def decode(self, genome: Genes) -> Routes:
        n = self._costs.task_count
        owners, loads = np.empty(n, np.int64), np.empty(self._costs.robot_count, np.int64)
        _find_owners(genome, self._costs.allowed, self._reserved, owners, loads)
        routes: Routes = [[] for _ in loads]
        for gene in genome[: self.lengths[0]].tolist():
            if gene < n:
                routes[owners[gene]].append(gene)
        return routes

    def measure(self, genomes: Genes) -> Floats:
        """A whole population's sums-of-cost and makespans, a row for each genome."""
        return _measure(genomes, ProblemData.of(self._costs), self._reserved)


@hot_kernel
def _find_owners(
    genome: Genes, allowed: Flags, reserved: Genes, owners: Genes, loads: Genes
) -> None:
    """Fill in each task's robot, and each robot's number of tasks."""
    m, n = allowed.shape
    for robot in range(m):
        loads[robot] = 0
    taker = n + m - 1
    for place in range(n + m - 1):
        gene = genome[place]
        if gene >= n:
            taker += 1
            continue
        robot = genome[taker]
        while not allowed[robot, gene]:
            robot = (robot + 1) % m
        owners[gene] = robot
        loads[robot] += 1
    for first in range(len(reserved)):
        # A robot never loses its reserved task again, so the chain of idle robots ends.
        idle = first
        while loads[idle] == 0:
            task = reserved[idle]
            loser = owners[task]
            owners[task] = idle
            loads[idle] += 1
            loads[loser] -= 1
            idle = loser


@kernel
def _measure(genomes: Genes, data: ProblemData, reserved: Genes) -> Floats:
    legs, carry, handling, ready, pace, allowed, _, _ = data
    m, n = allowed.shape
    measures = np.empty((len(genomes), 2))
    owners, loads = np.empty(n, np.int64), np.empty(m, np.int64)
    for row in range(len(genomes)):
        _find_owners(genomes[row], allowed, reserved, owners, loads)
        spent, at = ready.copy(), np.arange(n, n + m)
        for task in genomes[row, : n + m - 1]:
            if task < n:
                robot = owners[task]
                drive = leg(legs, at[robot], task) + carry[task]
                spent[robot] += pace[robot] * drive + handling[task]
                at[robot] = task
        measures[row, 0], measures[row, 1] = spent.sum(), spent.max()
    return measures
