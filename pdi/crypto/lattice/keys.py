"""What a session remembers between its matrix products."""

from dataclasses import dataclass

from pdi.crypto.lattice.bfv import SecretKey
from pdi.crypto.lattice.flooding import NoiseBudget
from pdi.crypto.lattice.ring import Residues


@dataclass
class LatticeKeys:
    """Each key is set up by the first product that needs it."""

    budget: NoiseBudget
    """Shared by all the sessions of a job."""
    secret: SecretKey | None = None
    """This party's key."""
    public: Residues | None = None
    """An encryption of zero under the other party's key."""
