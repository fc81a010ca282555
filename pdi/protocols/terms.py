"""What Alice replies to the opening of a private job."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from pdi.config.backends import Backend
from pdi.errors import in_words

Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class Terms(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each of these is public, or was released with noise."""

    epsilon: Annotated[float, msgspec.Meta(gt=0)]
    """What one person can lose in all, over every column, job and peer of this release."""
    delta: Share
    release: Annotated[int, msgspec.Meta(ge=1)]
    rows: Annotated[int, msgspec.Meta(ge=0)]
    """About how many people Alice has."""
    columns: tuple[str, ...]
    """Those that the job may use."""
    outside: tuple[str, ...] = ()
    """Those that are open to exact jobs, so that epsilon does not cover them."""
    exact: bool = False
    """Whether she also answers exact jobs, so that epsilon does not cover whom she has."""
    left: Share | None = None
    """Vertically, the share of the budget that this peer can still spend."""


class Reply(msgspec.Struct, frozen=True):
    terms: Terms
    backend: Backend | None
    """None horizontally, where nothing is computed together."""


def caveats(release: int, outside: Sequence[str], *, exact: bool) -> str:
    """Return the words that must follow any statement of an epsilon."""
    exposed = [*outside, "whether the person is in the table"] * exact
    earlier = f"; each release before release {release} adds its own" * (release > 1)
    return (f", except for {in_words(exposed)}" if exposed else "") + earlier
