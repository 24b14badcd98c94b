"""The JSON keys of the journal and of the executor's record, format 1.

Users' files hold these keys, so they never change. To rename an attribute, keep its key here and
point it at the new name, as in `key="attribute"`. Any other change needs a new format, with a
migration. The files also hold each `TaskState` by its name and each `Phase` by its number.
"""

from operator import attrgetter
from typing import Any


class Keys:
    """The keys of one JSON object, each with the attribute that it stores."""

    def __init__(self, same: str, **renamed: str) -> None:
        self.attributes = {key: key for key in same.split()} | renamed
        self._values = attrgetter(*self.attributes.values())

    def encode(self, source: object) -> dict[str, Any]:
        return dict(zip(self.attributes, self._values(source), strict=True))

    def decode(self, data: dict[str, Any]) -> dict[str, Any]:
        """The values by attribute. Raises KeyError for a key that the format does not have."""
        return {self.attributes[key]: value for key, value in data.items()}


# The journal's column tasks.request holds a TaskRequest, less its id.
REQUEST = Keys("kind pod station destination pod_id priority capability service_time")
# Its column tasks.progress holds these of a StoredTask, and then its Progress.
TASK = Keys("accepted_at pod")
PROGRESS = Keys(
    "phase robot_id ticket doubted_ticket cancel left_station reason failed_on waited ended"
)
# Its column robots.errand holds these of a StoredRobot.
ERRAND = Keys("charger came_from")

# The record holds "format" and a Record, with its Work, that one's SequenceTask, and TaskReports.
# It also holds "docked", a place, while the robot may be on a dock.
RECORD = Keys("revision work finished")
WORK = Keys("task journal_id phase outcome reason")
SEQUENCE_TASK = Keys(
    "id kind waypoints pod_id ticket may_lift cancel lift_time service_time lower_time "
    "expected_start expected_cost"
)
REPORT = Keys("robot_id task_id ticket phase reason")
