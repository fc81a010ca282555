"""What the parties say about blocks, before the handshake.

A large table is cut into *blocks* of records, and each block is an ordinary job on a connection of
its own. Bob may begin a connection with one of two messages:

    {"layout": VERSION}           Alice answers with her `Layout`, and the connection ends
    {"block": [INDEX, COUNT]}     the job that follows is for that block

Any other first message is the handshake of a job for the whole table. Alice alone decides how her
table is cut. Bob's number of blocks must be a multiple of hers, so that each of his blocks meets
exactly one of hers.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, NamedTuple

from msgspec import Meta

from pdi.errors import RefusedError
from pdi.job.alice import attend
from pdi.net.channel import Channel
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols import wire

BLOCKS_VERSION = 1
"""It also fixes the hash that gives each record its block."""
MAX_BLOCKS = 1 << 12
NEEDS_ID = "a vertical table of several blocks is cut by its IDs, so name their column with --id"


class Block(NamedTuple):
    number: int
    """From 0."""
    of: int

    def __str__(self) -> str:
        return f"block {self.number + 1:,} of {self.of:,}"


WHOLE = Block(0, 1)


@dataclass(frozen=True)
class Layout:
    blocks: Annotated[int, Meta(ge=1, le=MAX_BLOCKS)]
    """How many Alice's table has."""
    max_jobs: Annotated[int, Meta(ge=1)]
    """How many jobs she runs at once."""
    once: bool = False
    """Whether she stops after one job."""

    def __post_init__(self) -> None:
        wire.require(self.blocks.bit_count() == 1)


class Host:
    """Holds Alice's table and computes her side of each job. This one does so in her process."""

    blocks = 1
    terms: Mapping[str, str] = {}
    """The lines that differ from those of a table in one file, by their headings."""

    @property
    def is_whole(self) -> bool:
        """Whether the table of its service has all her rows."""
        return not self.terms

    def prepare(self, service: Service) -> None:
        """Called once, before any job."""

    def serve(self, channel: Channel, guard: Guard, block: Block) -> None:
        attend(channel, guard)


def ask_layout(channel: Channel) -> Layout:
    channel.send_json({"layout": BLOCKS_VERSION})
    return wire.receive(channel, Layout, "a layout")


def announce(channel: Channel, block: Block) -> None:
    channel.send_json({"block": block})


def hear(channel: Channel, layout: Layout) -> Block | None:
    """Be Alice. Return the block of the job that follows, or None if Bob only asked her layout."""
    message, block = channel.receive_json(), WHOLE
    kind = list(message) if isinstance(message, dict) else None
    if kind == ["layout"]:
        if message["layout"] != BLOCKS_VERSION:
            raise RefusedError("the parties cut tables differently; install the same release")
        channel.send_json(asdict(layout))
        return None
    if kind == ["block"]:
        with wire.understanding("a block"):
            block = wire.read(message["block"], Block)
            wire.require(0 <= block.number < block.of <= MAX_BLOCKS)
    else:
        channel.unread.append(message)
    if block.of % layout.blocks:
        raise RefusedError(
            f"Alice's table is cut into {layout.blocks:,} blocks, and Bob's must be cut alike; "
            "give pdi impute a directory of Parquet files"
        )
    return block
