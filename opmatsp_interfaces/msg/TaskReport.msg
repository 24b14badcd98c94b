# A robot's progress with a task. It repeats its last word until its sequence drops the ticket.

uint8 NOT_STARTED=0
uint8 TO_POD=1
# It waits for `may_lift`.
uint8 AT_POD=2
uint8 LIFTING=3
# On the way to the station or the destination.
uint8 TO_TARGET=4
uint8 SERVING=5
uint8 RETURNING=6
uint8 LOWERING=7
uint8 DONE=8
# The work was not done, and the pod stands where it stood.
uint8 CANCELLED=9
# As CANCELLED, but the robot gave up.
uint8 FAILED=10
# The robot cannot go on, and the pod may be anywhere.
uint8 STRANDED=11

string robot_id
string task_id

# As in the SequenceTask.
uint64 ticket

# One of the constants above. Under one ticket it only ever rises.
uint8 phase

# What went wrong, if anything.
string reason
