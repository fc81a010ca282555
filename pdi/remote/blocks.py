"""How Alice holds her table, and what Bob is told of that.

Alice alone decides into how many blocks her table is cut. Bob's number of blocks must be a multiple
of hers, so that each of his blocks meets exactly one of hers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

from msgspec import Meta

from pdi.config.options import MAX_BLOCKS
from pdi.job.alice import attend
from pdi.net.channel import Channel
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols import wire
from pdi.protocols.handshake import Opening
from pdi.tables.table import Table


@dataclass(frozen=True)
class Layout:
    """Her answer to an `Inquiry`."""

    blocks: Annotated[int, Meta(ge=1, le=MAX_BLOCKS)]
    """How many her table has."""
    max_jobs: Annotated[int, Meta(ge=1)]
    """How many jobs she runs at once."""
    once: bool = False
    """Whether she stops after one job."""

    def __post_init__(self) -> None:
        wire.require(self.blocks.bit_count() == 1)


@dataclass
class Host:
    """Holds Alice's table and computes her side of each job. This one does so in her process."""

    table: Table
    """From which her service is made: all her rows, a sample, or the first block."""
    blocks: int = 1
    terms: Mapping[str, str] = field(default_factory=dict)
    """If those are not all her rows, the lines that say so, by their headings."""

    def prepare(self, service: Service) -> None:
        """Called once, before any job."""

    def serve(self, channel: Channel, guard: Guard, opening: Opening) -> None:
        attend(channel, guard, opening)
