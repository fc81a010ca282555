"""What a command checks before it sends a cluster any code."""

from unittest.mock import Mock

import pytest

import pdi
from pdi.errors import InputError

pytest.importorskip("distributed")
from pdi.cluster import dask_pool

WORKER = "tcp://127.0.0.1:2"


@pytest.mark.parametrize(
    ("scheduler", "worker", "complaint"),
    [
        ({}, {"python": "3.13.0.final.0"}, f"{WORKER} has Python 3.13; install Python 3.11 there"),
        ({"python": "3.12.1.final.0"}, {}, "scheduler has Python 3.12; install Python 3.11 there"),
        ({"pdi": None}, {"python": "3.11.9.final.0", "pdi": None}, f"{WORKER} has no pdi"),
        ({}, {"pdi": "0.0.1"}, f"has pdi 0.0.1; install pdi {pdi.__version__} there"),
    ],
)
def test_another_release_is_refused_before_any_code_is_sent(scheduler, worker, complaint):
    own = {"python": "3.11.2.final.0", "pdi": pdi.__version__}
    client = Mock(["scheduler_info", "wait_for_workers", "get_versions"])
    client.scheduler_info.return_value = {"address": "tcp://127.0.0.1:1"}
    client.get_versions.return_value = {
        "client": {"packages": own},
        "scheduler": {"packages": own | scheduler},
        "workers": {WORKER: {"packages": own | worker}},
    }
    with pytest.raises(InputError, match=complaint):
        dask_pool._check_cluster(client, "127.0.0.1:1")
