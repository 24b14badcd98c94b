# What one window's planning gave. The costs and the gap are those of the published plan, and the
# costs are in seconds of work.

# Counts the windows.
uint64 window

# The solver that made the plan.
string solver

# The size of the problem.
uint32 task_count
uint32 robot_count

# All robots' costs together, the tasks' own included.
float64 sum_of_cost

# The part of that spent driving without a pod.
float64 empty_travel

# The largest robot's cost.
float64 makespan

# The weighted sum of sum_of_cost and makespan, and what no plan can go below.
float64 objective
float64 lower_bound

# The share of the objective that a better plan could save at most.
float64 gap

# True only with a proof.
bool optimal

# Wall-clock time in the solver.
float64 seconds

# Wall-clock seconds from the window's close until its sequences were published.
float64 latency

# False if the plan gained too little over the standing one.
bool adopted

# Why the nearest rule stood in for the solver, if it did.
string fallback_reason
