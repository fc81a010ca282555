"""The `posterior` rule, as a job uses it."""

from pdi.config.choices import Split
from pdi.rules.posterior.horizontal.protocol import Horizontal
from pdi.rules.posterior.vertical.protocol import Vertical

PROTOCOLS = {Split.VERTICAL: Vertical, Split.HORIZONTAL: Horizontal}
