"""How a command reaches the allocator, and how a refusal ends it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from opmatsp_allocator.cli.options import NUMBER, together
from opmatsp_allocator.errors import AllocatorError, InputError

if TYPE_CHECKING:
    from opmatsp_allocator.fleet.messages import Reply
    from opmatsp_allocator.ros.client import AllocatorClient


def _positive(ctx: click.Context, param: click.Parameter, value: float) -> float:
    if not value:
        raise click.BadParameter("it must be above 0.")
    return value


connection_options = together(
    click.option(
        "--namespace", "-n", default="/", metavar="NAME", help="The allocator's.  [default: /]"
    ),
    click.option(
        "--timeout",
        type=NUMBER,
        default=5.0,
        callback=_positive,
        metavar="SECONDS",
        help="How long to look for the allocator, and to wait for each answer.  [default: 5]",
    ),
)


def connect(namespace: str, timeout: float, *, follow: bool = False) -> "AllocatorClient":
    try:
        from opmatsp_allocator.ros.client import AllocatorClient
    except ImportError as error:
        raise AllocatorError(
            "this command needs ROS 2 and the built package: source your workspace's "
            f"install/setup.bash, or in a checkout put scripts/run before it ({error})"
        ) from error
    return AllocatorClient(namespace, timeout, follow=follow)


def check_ids(ids: Iterable[str]) -> None:
    """Refuse what cannot be an id before ROS, which cannot carry every text, has to."""
    from opmatsp_allocator.fleet.protocol.intake import check_name

    for each in ids:
        check_name(each, "the id")


def refusal(replies: Iterable["Reply"], text: str) -> AllocatorError:
    """An InputError if asking again cannot help with any of these replies."""
    from opmatsp_allocator.fleet.messages import Code

    passing = (Code.NOT_ACTIVE, Code.STORAGE_FAILED, Code.LIMIT_EXCEEDED)
    if any(reply.code in passing for reply in replies):
        return AllocatorError(text)
    return InputError(text)
