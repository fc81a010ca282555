"""Converting a horizontal release from when peers were served a synthetic table.

It has the same summaries, a mixture of normal distributions whose overall mean and covariance are
kept, and networks only for the columns that peers had asked for. Its unspent budget pays for the
other networks, if the table is still the same.
"""

import msgspec
import numpy as np

from pdi.config.policy import Policy
from pdi.evidence.private_model import fitting
from pdi.horizontal import network
from pdi.horizontal.model import Model, plain
from pdi.models.completion import Normal
from pdi.privacy.noise import Budget
from pdi.privacy.people import one_row_each
from pdi.privacy.store import Entries
from pdi.tables.table import Table


def convert(entries: Entries, table: Table, values: dict[str, str], policy: Policy) -> None:
    """`values` has the present fingerprint of each column. The old entries go, so that an older
    server cannot spend the same budget again."""
    stated, summaries = entries.pop("columns"), entries.pop("summaries")
    entries["fitted"] = {name: fingerprint for name, (_, fingerprint) in stated.items()}
    columns = {
        name: {
            "kind": stated[name][0]["type"].removesuffix(" code"),
            "labels" if "labels" in summary else "numbers": summary,
        }
        for name, summary in summaries.items()
        if summary
    }
    fields = {"people": entries.pop("rows"), "effective_rows": entries.pop("effective_rows")}
    fields["columns"] = columns
    if mixture := entries.pop("mixture"):
        weights, means, within = (np.array(mixture[n]) for n in ("weights", "means", "covariances"))
        between = np.cov(means.T, aweights=weights, ddof=0)
        fields |= plain(Normal(weights @ means, np.tensordot(weights, within, 1) + between))
    places = msgspec.convert(fields, Model).places
    trained = [name for name in columns if f"model {name}" in entries]
    for name in trained:
        inputs = np.concatenate([own for other, own in places.items() if other != name])
        columns[name] |= {"inputs": inputs.tolist(), "layers": entries.pop(f"model {name}")}
    model = msgspec.convert(fields, Model)

    left = entries.pop("models_rho") * (1 - len(trained) / entries.pop("shares", 1))
    usable = model.only(table.columns)
    names = [name for name in fitting.modelled(list(usable.columns), policy) if name not in trained]
    if (
        names
        and left > 0
        and network.is_affordable(model.people, left / len(names))
        and all(values.get(name) == entries["fitted"][name] for name in columns)
    ):
        rows = one_row_each(table)
        own = {name: column.only(rows) for name, column in table.columns.items()}
        model = fitting.with_networks(model, own, names, Budget(left))
    entries["model"] = msgspec.to_builtins(model)
