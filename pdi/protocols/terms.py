"""What Alice tells Bob before a private job."""

from typing import Annotated

import msgspec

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
    left: Share | None = None
    """Vertically, the share of the budget that this peer can still spend."""
