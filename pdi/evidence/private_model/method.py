"""Bob's side. He receives one message, which is Alice's model, and sends nothing."""

from collections.abc import Iterator, Sequence

import msgspec

from pdi.errors import PeerError
from pdi.evidence.imputer import Imputer
from pdi.evidence.interface import Forecast, Line, Method, Receipts
from pdi.evidence.private_model.imputer import ModelImputer
from pdi.horizontal.matching import her_names
from pdi.horizontal.model import Model, expected_bytes
from pdi.protocols.terms import Terms
from pdi.tables.table import Table

_MAX_BYTES = 256 << 20


class PrivateModel(Method[Model]):
    evidence = Model

    def forecast(
        self, table: Table, targets: Sequence[str], terms: Terms, spend: float
    ) -> Forecast:
        shared = her_names(table, list(terms.columns))
        listed = ", ".join(repr(name) for name in targets if name not in shared)
        warnings = [f"Alice's model lacks {listed}, so she cannot help there"] if listed else []
        return Forecast(expected_bytes(len(terms.columns)), warnings)

    def ask(
        self, line: Line, table: Table, targets: Sequence[str], terms: Terms, receipts: Receipts
    ) -> Model:
        _, message = line.channel.receive_enveloped(0, _MAX_BYTES)
        try:
            return msgspec.msgpack.decode(message, type=Model)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise PeerError(f"the peer sent a model that cannot be used: {error}") from error

    def imputer(self, own: Imputer, evidence: Sequence[Model]) -> Imputer:
        return ModelImputer(own, evidence)

    def disclosures(self, terms: Terms) -> Iterator[tuple[str, str]]:
        yield "bob", "the names and types of the columns that Alice offers"
        yield "bob", "a model of her table and her number of people, both with noise"
