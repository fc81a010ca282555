"""Setting cells in a workbook by editing one sheet's XML.

Saving through openpyxl would drop charts, images and the results of formulas.
"""

import bisect
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

from lxml import etree
from openpyxl.formula.translate import Translator
from openpyxl.utils import column_index_from_string, get_column_letter
from openpyxl.utils.datetime import to_excel

from pdi.tables import dates
from pdi.tables.column import key
from pdi.tables.numbers import is_number
from pdi.tables.sheet import Added, Fills, Sheet

_CHAIN = re.compile(rb"<[^<>]*calcChain[^<>]*/>")
_CONTROL = re.compile("[\x01-\x08\x0b-\x1f]")
_CALCULATION = re.compile(rb"<calcPr\b(?![^>]*fullCalcOnLoad)")


@dataclass(frozen=True)
class Model:
    """How a cell is stored, which the fills of its column copy."""

    type: type
    """That of its value in openpyxl."""
    style: int


@dataclass(frozen=True)
class WorkbookFile:
    data: bytes
    part: str
    epoch: datetime
    header_row: int | None
    width: int
    models: Mapping[int, Model | None]

    def rewritten(self, sheet: Sheet, fills: Fills, added: Added) -> bytes:
        changes: defaultdict[int, dict[int, tuple[str, Model | None]]] = defaultdict(dict)
        models = {index: self._model(sheet, index) for index in {index for _, index in fills}}
        for (row, index), text in fills.items():
            changes[int(sheet.places[row])][index] = text, models[index]
        for index, (name, texts) in enumerate(added.items(), self.width):
            for place, text in zip(sheet.places.tolist(), texts, strict=True):
                changes[place][index] = text, Model(float, 0)
            if self.header_row:
                changes[self.header_row][index] = name, None
        output = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(self.data)) as old, zipfile.ZipFile(output, "w") as new:
            page = _Page(old.read(self.part), self.epoch)
            for place, cells in changes.items():
                page.set_row(place, cells)
            for member in old.infolist():
                content = page.finished() if member.filename == self.part else old.read(member)
                # Excel rebuilds its list of formulas, and their results with the new values.
                if member.filename in ("[Content_Types].xml", "xl/_rels/workbook.xml.rels"):
                    content = _CHAIN.sub(b"", content)
                elif member.filename == "xl/workbook.xml":
                    content = _CALCULATION.sub(b'<calcPr fullCalcOnLoad="1"', content)
                if member.filename != "xl/calcChain.xml":
                    new.writestr(member, content)
        return output.getvalue()

    def _model(self, sheet: Sheet, index: int) -> Model | None:
        """A number is stored as text only if the column already holds digits as text."""
        digits = any("9" in shape for shape in sheet.cells[index].shapes)
        return self.models.get(index) or (None if digits else Model(float, 0))


class _Page:
    def __init__(self, xml: bytes, epoch: datetime) -> None:
        parser = etree.XMLParser(resolve_entities=False, huge_tree=True)
        self._root = etree.fromstring(xml, parser)
        self._space = self._root.tag.removesuffix("worksheet")
        self._body = self._root.find(f"{self._space}sheetData")
        self._epoch = epoch
        self._rows: dict[int, Any] = {}
        place = 0
        for row in self._body.iterfind(f"{self._space}row"):  # a row need not state its number
            place = int(row.get("r", place + 1))
            row.set("r", str(place))
            self._rows[place] = row
        self._last_column = 0
        self._filled: set[str] = set()

    def set_row(self, place: int, changes: Mapping[int, tuple[str, Model | None]]) -> None:
        if place not in self._rows:
            self._rows[place] = etree.SubElement(self._body, f"{self._space}row", r=str(place))
        row, columns = self._rows[place], [0]
        row.attrib.pop("spans", None)
        for cell in row.iterfind(f"{self._space}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            columns.append(column_index_from_string(letters) if letters else columns[-1] + 1)
            cell.set("r", f"{get_column_letter(columns[-1])}{place}")
        for index, (text, model) in changes.items():
            at = bisect.bisect_left(columns, index + 1)
            if columns[at : at + 1] != [index + 1]:
                columns.insert(at, index + 1)
                name = f"{get_column_letter(index + 1)}{place}"
                row.insert(at - 1, row.makeelement(f"{self._space}c", r=name))
            self._set(row[at - 1], text, model)
        self._last_column = max(self._last_column, columns[-1])

    def _set(self, cell: Any, text: str, model: Model | None) -> None:
        self._release_formula(cell)
        self._filled.add(cell.get("r"))
        del cell[:]
        cell.attrib.pop("t", None)
        value = self._stored(text, model.type) if model else None
        if model and value is not None:
            if model.type is bool:
                cell.set("t", "b")
            if model.style and (model.type not in (int, float, bool) or cell.get("s", "0") == "0"):
                cell.set("s", str(model.style))
            etree.SubElement(cell, f"{self._space}v").text = value
        elif text:  # an inline string is never a formula, whatever it starts with
            cell.set("t", "inlineStr")
            inline = etree.SubElement(cell, f"{self._space}is")
            etree.SubElement(inline, f"{self._space}t").text = _CONTROL.sub(_escape, text)

    def _stored(self, text: str, kind: type) -> str | None:
        if kind is bool:
            return {"true": "1", "false": "0"}.get(key(text))
        if kind in (date, datetime, time) and dates.match(text):
            return str(to_excel(dates.moment(text), self._epoch))
        if not (is_number(text, ".") and re.fullmatch(r"[-+.\deE]+", text)):
            return None
        return str(float(text) / dates.DAY) if kind is timedelta else text

    def _release_formula(self, cell: Any) -> None:
        """Other cells may share the formula that is about to go; give each its own."""
        formula = cell.find(f"{self._space}f")
        if formula is None or formula.get("t") != "shared" or not formula.text:
            return
        translator, group = Translator(f"={formula.text}", cell.get("r")), formula.get("si")
        for other in self._body.iter(formula.tag):
            if other.get("t") == "shared" and other.get("si") == group:
                other.attrib.clear()
                other.text = translator.translate_formula(other.getparent().get("r"))[1:]

    def finished(self) -> bytes:
        self._body[:] = [row for _, row in sorted(self._rows.items())]
        # A merged cell that was a gap is taken apart, since each row has a fill of its own.
        for merges in self._root.findall(f"{self._space}mergeCells"):
            merges[:] = [own for own in merges if own.get("ref").split(":")[0] not in self._filled]
            merges.set("count", str(len(merges)))
            if not len(merges):
                self._root.remove(merges)
        for size in self._root.findall(f"{self._space}dimension"):
            if found := re.fullmatch(r"(\w+):([A-Z]+)(\d+)", size.get("ref", "")):
                last = max(column_index_from_string(found[2]), self._last_column)
                size.set("ref", f"{found[1]}:{get_column_letter(last)}{found[3]}")
        xml: bytes = etree.tostring(self._root, encoding="UTF-8", standalone=True)
        return xml


def _escape(control: re.Match[str]) -> str:
    return f"_x{ord(control[0]):04X}_"
