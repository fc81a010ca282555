"""Checking what the peer says, before anything is sized by it."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

import msgspec

from pdi.errors import PeerError
from pdi.net.channel import Channel

Message = TypeVar("Message")
_MISREADINGS = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@contextmanager
def understanding(what: str) -> Iterator[None]:
    """Blame the peer for whatever goes wrong while its message is taken apart."""
    try:
        yield
    except _MISREADINGS as error:
        raise PeerError(f"the peer sent {what} that this version cannot read") from error


def receive(
    channel: Channel,
    kind: type[Message],
    what: str,
    valid: Callable[[Message], object] = lambda _: True,
) -> Message:
    """Return the peer's next message as a `msgspec` type, whose `Meta` bounds it must keep.
    `valid` checks what depends on the job. If it is false or fails, the peer is blamed."""
    told = channel.receive_json()
    with understanding(what):
        message: Message = read(told, kind)
        require(told is None or bool(valid(message)))
        return message


def each(
    channel: Channel,
    kind: type[Message],
    what: str,
    valid: Callable[[Message], object] = lambda _: True,
) -> Iterator[Message]:
    """Receive one such message after another, until the peer sends None."""
    or_none: Any = kind | None
    return iter(lambda: receive(channel, or_none, what, valid), None)


def between(low: int, high: int) -> Any:
    """Return the type of the whole numbers from `low` to `high`."""
    return Annotated[int, msgspec.Meta(ge=low, le=high)]


def up_to(most: int, item: Any) -> Any:
    """Return the type of the lists of at most so many items."""
    return Annotated[list[item], msgspec.Meta(max_length=most)]


def send(channel: Channel, message: object) -> None:
    channel.send_json(msgspec.to_builtins(message))


def read(told: object, kind: Any) -> Any:
    """Going through JSON refuses what Python's parser lets in: NaN and lone surrogates."""
    return msgspec.json.decode(json.dumps(told), type=kind)


def require(condition: bool) -> None:
    if not condition:
        raise ValueError


def whole(told: object, low: int, high: int) -> int:
    """For bounds that depend on the job. A fixed one belongs in the message's type."""
    require(low <= (number := msgspec.convert(told, int)) <= high)
    return number
