"""What an active allocator says of itself on allocator_claim, as JSON in a String."""

import json
from dataclasses import asdict, dataclass

from std_msgs.msg import String

TOPIC = "allocator_claim"
# Ages that differ by less may do so through the delay of the message.
_CLEAR_LEAD = 3.0


@dataclass(frozen=True)
class Claim:
    instance: str
    """Random, and new at each activation."""
    host: str
    pid: int
    journal: str
    """Its absolute path, or nothing."""
    journal_id: int
    started_at: float
    """By its host's wall clock, which need not agree with another's."""
    age: float = 0.0

    def precedes(self, other: "Claim") -> bool:
        """Who came first. Close cases go by values that never change, so both sides agree."""
        if abs(self.age - other.age) > _CLEAR_LEAD:
            return self.age > other.age
        return (self.started_at, self.instance) < (other.started_at, other.instance)

    def message(self) -> String:
        return String(data=json.dumps(asdict(self)))


def claim_of(message: String) -> Claim | None:
    """None for what is no claim. Unknown keys are passed over."""
    try:
        data = json.loads(message.data)
        return Claim(**{name: sort(data[name]) for name, sort in Claim.__annotations__.items()})
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
