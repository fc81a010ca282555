"""Failures that end a job with one sentence and an exit status."""

import contextlib
import re
from collections.abc import Iterator, Sequence

BUSY = "Alice is busy with other jobs; try again later"
CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""What steers a terminal, breaks or reorders a line, or is no character at all."""


class PdiError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 3


class InputError(PdiError, ValueError):
    """A file or an option is wrong. The message may quote private data: never send it."""

    exit_status = 2


class PeerError(PdiError):
    """The peer or the connection failed."""

    refusal: str | None = None
    """What the peer said, if it refused the job."""


class RefusedError(PdiError):
    """This party will not do the job. The message holds no private data, and goes to the peer."""


class EngineError(PdiError):
    """MP-SPDZ's compiler or virtual machine failed."""


class UnluckyError(PdiError):
    """A randomised step failed, as it may with probability 2^-40."""

    def __init__(self, step: str) -> None:
        super().__init__(f"{step} failed, which should happen once in 2^40 jobs; run the job again")


def reason(error: BaseException) -> str:
    """Return the cause of a system or library error, to follow a colon."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text[:1].lower() + text[1:]


@contextlib.contextmanager
def trying_to(action: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn an OSError, or an error of these kinds, into the InputError "cannot ACTION: cause"."""
    caught: tuple[type[Exception], ...] = (OSError, *kinds)
    try:
        yield
    except (PdiError, MemoryError):
        raise
    except caught as error:
        raise InputError(f"cannot {action}: {reason(error)}") from error


def in_words(names: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def printable(text: str) -> str:
    """Return untrusted text as one line that cannot control a terminal or forge a log entry."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def escaped(text: str, *, keep: str = "") -> str:
    """Spell out the control characters, but those in `keep`, as \\x1b or \\n."""
    return CONTROL.sub(lambda own: own[0] if own[0] in keep else ascii(own[0])[1:-1], text)
