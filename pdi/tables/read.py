"""Reading a file of any supported form into a sheet. Its content decides, and not its name."""

import gzip
import io
import re
import zlib
from dataclasses import replace
from pathlib import Path

from pdi.config.reading import Reading
from pdi.errors import InputError, trying_to
from pdi.tables.delimited import read_delimited
from pdi.tables.sheet import Format, Sheet, check_expansion, check_size

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx or CSV",
    b"BZh91AY": "compressed with bzip2; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it",
    b"%PDF-": "a PDF document, and not a table",
    b'{"': "JSON; save it as CSV",
    b'[{"': "JSON; save it as CSV",
    b"<?xml": "XML; save it as CSV",
}
_STATS_FORMATS = {
    Format.SPSS: re.compile(rb"\$FL[23]"),
    Format.STATA: re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    Format.SAS: re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    Format.SAS_TRANSPORT: re.compile(rb"HEADER RECORD\*{7}LIB"),
}
_BLOCK = 1 << 24


def read_sheet(path: Path, reading: Reading | None = None) -> Sheet:
    source, reading = str(path), (reading or Reading()).for_file(path)
    with trying_to(f"read {path}", EOFError, zlib.error):
        check_size(source, size=path.stat().st_size)
        stored = path.read_bytes()
        data = _unpacked(source, stored) if stored.startswith(b"\x1f\x8b") else stored
    # The libraries for these formats take a while to import.
    if data.startswith(b"PK\x03\x04"):
        from pdi.tables.workbook import read_workbook

        return read_workbook(source, data, reading)
    if data.startswith(b"PAR1\x15"):
        from pdi.tables.parquet import read_parquet

        return read_parquet(source, data, reading)
    for kind, signature in _STATS_FORMATS.items():
        if signature.match(data):
            from pdi.tables.stats_read import read_stats
            from pdi.tables.stats_write import StatsFile

            sheet = read_stats(source, data, kind, reading)
            return replace(sheet, original=StatsFile(data, kind, reading.encoding))
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}")
    return read_delimited(source, data, reading, None if data is stored else stored)


def _unpacked(source: str, stored: bytes) -> bytes:
    unpacked = io.BytesIO()
    with gzip.open(io.BytesIO(stored)) as file:
        while block := file.read(_BLOCK):
            unpacked.write(block)
            check_expansion(source, len(stored), unpacked.tell(), "unpack it")
    return unpacked.getvalue()
