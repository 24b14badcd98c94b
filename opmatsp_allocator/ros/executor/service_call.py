"""Service calls that never block."""

from dataclasses import dataclass
from typing import Any

from rclpy.client import Client


@dataclass(frozen=True)
class Outcome:
    """How a drive or a hook ended."""

    succeeded: bool
    reason: str = ""
    uncertain: bool = False
    """The work may have happened all the same."""
    stopped: bool = False
    """Someone cancelled it on purpose."""


class ServiceCall:
    """One request, sent once its service is there. Its owner polls it, and sets its deadline."""

    def __init__(self, client: Client, request: Any) -> None:
        self._client, self._request = client, request
        self._future: Any = None
        self.response()

    @property
    def sent(self) -> bool:
        return self._future is not None

    def response(self) -> Any:
        """The response, or None while there is none."""
        if not self.sent and self._client.service_is_ready():
            self._future = self._client.call_async(self._request)
        return self._future.result() if self.sent and self._future.done() else None

    def drop(self) -> None:
        """Stop waiting, or the client would keep an unanswered request for ever."""
        if self.sent:
            self._client.remove_pending_request(self._future)
