"""The paper's rule has one protocol for each split."""

from pdi.config.choices import Split
from pdi.rules.radius.horizontal.protocol import HorizontalRadius
from pdi.rules.radius.vertical.protocol import VerticalRadius

PROTOCOLS = {Split.VERTICAL: VerticalRadius, Split.HORIZONTAL: HorizontalRadius}
