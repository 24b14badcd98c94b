# The answer to one request. Every service's `code` is one of these constants.

uint8 OK=0
# The same request was accepted before. This is a success too.
uint8 DUPLICATE=1
uint8 INVALID=2
# The id belongs to a task with other content.
uint8 ID_CONFLICT=3
uint8 LIMIT_EXCEEDED=4
uint8 UNKNOWN_TASK=5
uint8 UNKNOWN_ROBOT=6
# The task is not in a state that allows this.
uint8 WRONG_STATE=7
# The journal could not be written, so nothing is promised. Ask again later.
uint8 STORAGE_FAILED=8
# The allocator's lifecycle state is not active. Ask again later.
uint8 NOT_ACTIVE=9

uint8 code

# The same in words.
string reason

# The request's id, or the one that the allocator made up for it.
string task_id
