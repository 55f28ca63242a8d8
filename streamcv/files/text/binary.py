"""Naming a file that is not text."""

import re

HDF5, PARQUET, ARROW = "an HDF5 file", "a Parquet file", "an Arrow file"
_EXPORT = "Export the draws as CSV"
_KINDS = {
    rb"\x89HDF": (HDF5, "Name the file itself, not compressed or piped"),
    rb"CDF[\x01\x02\x05]": ("a netCDF 3 file", "Name the file itself, not compressed or piped"),
    rb"PK\x03\x04.{26}[^\x00]{1,100}\.npy": (
        "a NumPy archive",
        "Pass its arrays to streamcv.summary",
    ),
    rb"\x93NUMPY": ("a NumPy array", "Pass it to streamcv.summary"),
    rb"PK\x03\x04": ("a zip or spreadsheet file", "Save or unpack it as CSV"),
    rb"\xd0\xcf\x11": ("a spreadsheet", "Save it as CSV"),
    rb"\x84\xa6format\xb3streamcv": ("a checkpoint", "Open it with streamcv report"),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Load it, and pass the draws to streamcv.summary"),
    rb"RD[XB]\d\n|[XB]\n\x00\x00\x00": ("an R data file", "Write the draws with write.csv"),
    rb"PAR1[\x00-\x1f]": (PARQUET, _EXPORT),
    rb"ARROW1\x00": (ARROW, _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"SIMPLE  = {10}": ("a FITS file", _EXPORT),
    rb"SQLite format 3": ("an SQLite database", _EXPORT),
    rb"\x28\xb5\x2f\xfd": (
        "compressed with zstd",
        "Unpack it, as with zstdcat FILE | streamcv follow",
    ),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": ("an archive", "Unpack it"),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": ("compressed twice", "Unpack it once"),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", _EXPORT),
    rb"\x7fELF": ("a program", "Name the file that it writes"),
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19]")
# Text may hold a few stray control characters: so many, and one in so many more. Random bytes have
# one in 12.
_STRAY_CONTROLS, _CHARACTERS_A_CONTROL = 2, 100


def known_kind(head: bytes) -> tuple[str, str] | None:
    """What it is, and what to do."""
    return next((kind for magic, kind in _KINDS.items() if re.match(magic, head, re.DOTALL)), None)


def unknown_kind(start: str) -> tuple[str, str] | None:
    many = len(_CONTROL.findall(start)) > _STRAY_CONTROLS + len(start) / _CHARACTERS_A_CONTROL
    return ("binary data of an unknown kind", _EXPORT) if many else None
