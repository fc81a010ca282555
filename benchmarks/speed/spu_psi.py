"""The baseline for PSI, RR22 in SecretFlow's spu: python -I spu_psi.py PARTY ALICE_PORT BOB_PORT

spu needs an older numpy than pdi, so this runs in an environment of its own, and imports no pdi.
"""

import sys
import time
from pathlib import Path

from spu import link, psi


def main(party: int, *ports: int) -> None:
    parties = link.Desc()
    for name, port in zip(("alice", "bob"), ports, strict=True):
        parties.add_party(name, f"127.0.0.1:{port}")
    connection = link.create_brpc(parties, party)
    source = Path(("alice.csv", "bob.csv")[party]).absolute()
    job = psi.PsiExecuteConfig(
        protocol_conf=psi.PsiProtocolConfig(
            protocol=psi.PsiProtocol.PROTOCOL_RR22, receiver_rank=1, broadcast_result=True
        ),
        # Vouching for the IDs spares spu the check for duplicates that pdi makes.
        input_params=psi.InputParams(path=str(source), selected_keys=["id"], keys_unique=True),
        output_params=psi.OutputParams(path=str(source.with_name(f"spu-{party}.csv"))),
    )
    started = time.perf_counter()
    psi.psi_execute(job, connection)
    print(f"PSI took {time.perf_counter() - started} s")
    connection.stop_link()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
