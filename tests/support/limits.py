"""Jobs against an Alice who has limits."""

from pdi.config.backends import Backend
from pdi.config.options import Options
from pdi.job.alice import attend, in_thread
from pdi.job.driver import Job, Partner
from pdi.policy.guard import Guard
from support.helpers import table_of


def job(service, bob, **options):
    """It is exact if Alice allows that, unless the options say otherwise."""
    usual = {"split": service.split, "backend": Backend.EMBEDDED, "exact": service.policy.exact}
    alice = Partner("alice", lambda: in_thread(lambda channel: attend(channel, Guard(service))))
    return Job(table_of(bob), Options(**usual | options), [alice]).run()


def fills(service, bob, name, **options):
    """Return the column as Bob gets it back."""
    found, index = job(service, bob, columns=(name,), **options).fills, list(bob).index(name)
    return [found.get((row, index), cell) for row, cell in enumerate(bob[name])]
