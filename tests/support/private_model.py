"""The private horizontal job without its driver."""

from pdi.config.choices import Strategy
from pdi.config.policy import Policy
from pdi.evidence.imputer import Imputer
from pdi.evidence.interface import Allowance
from pdi.evidence.private_model.method import PrivateModel
from pdi.evidence.private_model.release import ModelRelease
from pdi.privacy.fingerprint import fingerprint
from pdi.privacy.store import NoiseStore
from support.helpers import table_of


def released(columns, /, path=None, witness=None, **limits):
    table = table_of(columns) if isinstance(columns, dict) else columns
    policy = Policy(**{"epsilon": 4} | limits)
    store = NoiseStore(path, policy.release, fingerprint(table.columns.values()), witness)
    return ModelRelease(policy, store, table)


def model_of(columns, /, *where, **limits):
    return released(columns, *where, **limits).model(Allowance("bob", tuple(columns)))


def imputer_of(columns, *models):
    table = table_of(columns) if isinstance(columns, dict) else columns
    strategies = {
        column.name: Strategy.MODE if column.categorical else Strategy.MEAN
        for column in table.with_gaps(())
    }
    own = Imputer(table, strategies)
    return PrivateModel().imputer(own, models) if models else own


def column_of(fills, columns, name):
    """Return the fills of one column, in the order of its rows."""
    index = list(columns).index(name)
    return [text for (_, at), text in sorted(fills.items()) if at == index]
