"""From a file to its bytes and its text, within limits that are checked before memory is taken."""

import codecs
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from lzma import LZMAError
from pathlib import Path, PurePosixPath

from charset_normalizer import from_bytes

from thermohydraulic_mpc.errors import InputError, some_of

MEGABYTE = 1_000_000
LARGEST_FILE = LARGEST_UNZIPPED = 200 * MEGABYTE
BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
WESTERN_CODE_PAGES = ("cp1252", "iso8859_15", "cp850", "mac_roman")
OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949"]
# A few such characters in a table of numbers are too little for a statistical detector.
WESTERN_TEXT = re.compile(
    r"°(?= ?[CFK])|€|(?<=m)[²³]|(?<=[a-zA-Z])[äöüßéèêàçñáíóúåøæ]|[äöüÄÖÜÅØÉ](?=[a-z])|"
    r"[–−“”„‘’µ·\xa0]"
)
DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".json", ".epw", ".xlsx", ".xml", ".parquet", ""}
ARCHIVE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


def read_bytes(path: Path, most: int = LARGEST_FILE) -> bytes:
    try:
        if path.stat().st_size <= most:
            with path.open("rb") as file:
                # A pipe or a device has no size to check.
                content = file.read(most + 1) if not path.is_file() else file.read()
            if len(content) <= most:
                return content
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError("this is not a path. Check it.") from None
    raise InputError(f"the file is larger than {most // MEGABYTE} MB. Keep only what is needed.")


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK") and "xl/workbook.xml" in _archive(content).namelist()


def unpacked(content: bytes, part: str | None, part_key: str) -> tuple[bytes, str | None]:
    """The data file inside a zip or gzip file, or the content as it is, and what is left of `part`.

    A sheet of a workbook in a zip file is "book.xlsx/sheet".
    """
    try:
        if content.startswith(b"PK\x03\x04") and not is_workbook(content):
            archive = _archive(content)
            name, part = _data_file(archive.namelist(), part, part_key)
            with archive.open(name) as member:
                content = member.read(LARGEST_UNZIPPED)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LARGEST_UNZIPPED + 1)
            check_unzipped(len(content))
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise InputError(f"it cannot be unzipped ({error}). Download it again.") from None
    if content.startswith(b"PK\x03\x04") and not is_workbook(content):
        raise InputError("it holds another zip file. Unzip it first.")
    return content, part


def _archive(content: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except ARCHIVE_ERRORS as error:
        raise InputError(f"it cannot be unzipped ({error}). Download it again.") from None
    check_unzipped(sum(member.file_size for member in archive.infolist()))
    return archive


def check_unzipped(size: int) -> None:
    if size > LARGEST_UNZIPPED:
        raise InputError(
            f"unzipped it is larger than {LARGEST_UNZIPPED // MEGABYTE} MB. Keep only what is "
            "needed."
        )


def _data_file(names: list[str], part: str | None, part_key: str) -> tuple[str, str | None]:
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    if not files:
        raise InputError("the zip file is empty. Download it again.")
    beside = re.compile(r"meta|readme|licen[cs]e|lizenz|beschreibung|description", re.I)
    found, rest = files, part
    if part is not None:
        named = [n for n in files if n == part] or [n for n in files if part.lower() in n.lower()]
        book, _, sheet = part.rpartition("/")
        if named:
            found, rest = named, None
        elif book in files:
            found, rest = [book], sheet
        elif len(files) > 1:
            found = []
    if part is None:
        found = [n for n in found if not beside.match(PurePosixPath(n).name)] or found
    found = [n for n in found if PurePosixPath(n).suffix.lower() in DATA_SUFFIXES] or found
    if len(found) != 1:
        remedy = f"Add {part_key}, with the name of"
        raise InputError(f"it holds {some_of(files)}. {remedy} one table in it.")
    return found[0], rest


def decoded(content: bytes) -> str:
    """The text, with its lines ended by a line feed."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or a locked Excel file. Save it as xlsx or CSV.")
    text = _decode(content).lstrip("\ufeff").rstrip("\x1a\x00")
    if len(re.findall("[\x01-\x08\x0e-\x1a]", text[:10_000])) > 5:
        raise InputError("this is not text. Save it as CSV, xlsx or JSON.")
    text = text.replace("\x00", "")
    if not unicodedata.is_normalized("NFC", text):
        # In pieces, since a long run of accents takes the square of its length.
        pieces = re.finditer(r"(?s).{1,200}[^\x00-\u02ff]{0,30}", text)
        text = "".join(unicodedata.normalize("NFC", piece[0]) for piece in pieces)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # What is copied from a web page may bring the fence of its code block along.
    return re.sub(r"(?m)^```\w*$", "", text) if text.startswith("```") else text


def _decode(content: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    head = content[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return content.decode(encoding, "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        mixed = content[:MEGABYTE].decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", mixed))
    if len(re.findall("[\x80-\ud7ff]", mixed)) > 2 * strays:
        # UTF-8, into which some other program has put a few letters of its own.
        letters = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return content.decode("utf-8", "surrogateescape").translate(letters)
    lines = (line for line in io.BytesIO(content) if not line.isascii())
    sample = b"".join(line[:2000] for line, _ in zip(lines, range(200), strict=False))
    fits = {
        page: len(WESTERN_TEXT.findall(sample.decode(page, "replace")))
        for page in WESTERN_CODE_PAGES
    }
    encoding = max(fits, key=fits.__getitem__)
    if 2 * fits[encoding] < sum(byte > 127 for byte in sample):
        detected = from_bytes(sample, cp_isolation=["cp1252", *OTHER_CODE_PAGES]).best()
        encoding = detected.encoding if detected else "cp1252"
        if encoding != "cp1252":
            warnings.warn(
                f"A file is not in UTF-8, and is read as {encoding}. If its names come out wrong, "
                "save it as UTF-8.",
                stacklevel=2,
            )
    return content.decode(encoding, "replace")
