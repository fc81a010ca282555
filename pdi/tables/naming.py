"""What a column's name says about it, whatever the column holds."""

import re
import unicodedata
from enum import Enum, auto

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")


def words(name: str) -> list[str]:
    """Split a name such as `patientID` or `account_no` into its words, without case or accents."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return [word.casefold() for word in _WORDS.findall(plain)]


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


class Meaning(Enum):
    PERSON_ID = auto()
    """Such as `patient_id`, `SSN` or `card_number`."""
    PERSONAL = auto()
    """A person's name, postcode or date of birth, which other people may share."""
    CONTACT = auto()
    """Such as `phone` or `address`. The column may also say only whether there is one."""
    PERSON = auto()
    """Such as `patient` or `subject`, which may head IDs, names or an ordinary category."""
    BIRTH = auto()
    """Such as `born`, which may head a date, a year or a place."""
    REMARK = auto()
    CATEGORY = auto()
    """Such as `hospital_id` or `drug_name`: it names something that is no person."""
    KEY = auto()
    """Any other ID or name, such as `order_id`."""
    SERIAL = auto()
    """Such as `invoice_no`. A number under such a name may also be a count."""


def _any(text: str) -> str:
    return f"(?:{'|'.join(text.split())})"


_PERSON = _any(
    """patient pat pt subject u?subj participant person respondent individual customer cust client
    member user employee student pupil child resident donor applicant borrower beneficiary
    patienten kunden? paciente cliente"""
)
_RELATED = _any("mother father parent spouse partner guardian kin contact doctor physician owner")
_DOCUMENT = _any("account acct card passport licen[cs]e insurance security nhs record policy tax")
_CATEGORY = _any(
    """site cent(?:er|re) hospital clinic ward facility school store shop branch department state
    county country region district province city town station diagnosis disease condition drug
    medication medicine treatment procedure test lab product item brand category class type group
    arm occupation job industry species status race ethnicity religion colou?r nationality language
    sector party reason cause method breed gender sex"""
)
_ID = _any("id idn[or] idnum identifier uid uuid guid")
_NUMBER = _any("no nr num number nummer key code ref")
_NAME = _any("name names nm")
_PATTERNS = {
    Meaning.PERSON_ID: (
        rf"(?:{_PERSON}|{_DOCUMENT}) ?(?:{_ID}|{_NUMBER})|(?:national|household|hh) ?{_ID}",
        _any("mrn ssn iban seqn pid eid nino bsn cpf"),
    ),
    Meaning.PERSONAL: (
        rf"(?:{_PERSON}|{_RELATED})s? ?(?:s )?{_NAME}",
        rf"(?:first|last|given|family|middle|maiden|full|nick) ?{_NAME}",
        r"name (?:first|last|given|family)|[fl] ?name|(?:sur|fore|vor|nach)name",
        _any("initials prenom apellidos? cognome voornaam achternaam"),
        r"zip(?: ?code)?|post(?:al)? ?code|postal|pin ?code|plz|postleitzahl|eircode|cep",
        r"dob|d o b|birth ?(?:date|day|dt)(?: ?time)?|(?:date|dt) ?(?:of ?)?birth|brthdtc?",
        r"geb(?:urts|oorte)? ?datum",
        r"(?:date|fecha|data) (?:d[aei] )?(?:naissance|nacimiento|nascita)",
    ),
    Meaning.CONTACT: (
        r"(?:e ?)?mail|(?:tele|cell ?)?(?:phone|fon)(?: ?(?:no|number))?",
        r"tel|mobile(?: no| number)?",
        r"fax|url|ip|(?:street ?|e?mail ?)?addr(?:ess)?(?: ?line)?|street(?: name)?",
        _any("adresse anschrift strasse direccion indirizzo"),
    ),
    Meaning.PERSON: (rf"^{_PERSON}",),
    Meaning.BIRTH: (r"(?:birth|born|naissance|nacimiento)(?: \w+)?",),
    Meaning.REMARK: (_any("notes? comments? remarks? narrative bemerkung(?:en)?"), "free ?text"),
    Meaning.CATEGORY: (rf"{_CATEGORY}(?: ?(?:{_ID}|{_NAME}|code|desc|description))?",),
    Meaning.KEY: (_ID, _NAME, "nom|nombre|nome"),
    Meaning.SERIAL: (_any("no nr number key account serial ref barcode"),),
}
_ENDINGS = {
    meaning: re.compile(rf"(?:^| )(?:{'|'.join(patterns)})$")
    for meaning, patterns in _PATTERNS.items()
}


def meaning(name: str) -> Meaning | None:
    """Return the first meaning that fits the end of the name: `home_phone`, but not `phone_use`."""
    spaced = " ".join(words(name))
    return next((own for own, ending in _ENDINGS.items() if ending.search(spaced)), None)
