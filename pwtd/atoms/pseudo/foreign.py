"""The kinds and formats that pwtd does not use: enough to name each, and what to take instead."""

import re

_DOWNLOAD = "take a norm-conserving UPF or psp8 file, such as those of SG15 or PseudoDojo"
_CONVERT = (
    f"if it is norm-conserving, convert it with Quantum ESPRESSO's `upfconv.x -u`, or {_DOWNLOAD}"
)
_TWIN = "take the UPF or psp8 twin that {} publishes beside it"
QE_XML = r"<qe_pp:|<pseudo\s[^>]*qe_pp"  # it has UPF's tags, with other contents

# A mark near the top of the file, the format's name, and the way out.
_FORMATS = (
    (QE_XML, "Quantum ESPRESSO's XML format (qe_pp)", _CONVERT),
    (r"<psml\b", "the PSML format", _TWIN.format("PseudoDojo")),
    (r"<paw_", "the XML format of a PAW dataset", _DOWNLOAD),
    (r"<(fpmd:)?species\b", "Qbox's XML format", _TWIN.format("SG15")),
    (r"<pseudo\b", "SIESTA's XML format", _DOWNLOAD),
    (r"parameters from PSCTR|\bVRHFIN\b|\A\s*PAW\w* +[A-Z]", "VASP's POTCAR format", _DOWNLOAD),
    (r"\A\s*START COMMENT", "CASTEP's format", _DOWNLOAD),
    (r"(?m)^\s*&ATOM\b", "CPMD's format", _CONVERT),
    (
        r"(?m)^\s*[A-Z][a-z]? +GTH-|\A.*\b(Goedecker|HGH)\b",
        "the analytic GTH/HGH format",
        _DOWNLOAD,
    ),
    (r"\A ?[A-Z][a-z ] \w\w (nrl|rel|isp) ", "SIESTA's psf format", _DOWNLOAD),
    (r"\A *[\d.E+]+ +\d *\n( *0\.0+)+.*\n( *0\.0+(e\+00)?){3}", "the FHI format (cpi)", _CONVERT),
    (r"\A( +\d+){6} *\n *[A-Za-z]", "Vanderbilt's ultrasoft format", _DOWNLOAD),
    (r"\A.*\n +\d *\n +[TF] +[TF] *\n", "Quantum ESPRESSO's old RRKJ3 format", _CONVERT),
    (r"\A.*\n *'[A-Za-z ]{1,3}'[ ,]+\d", "Quantum ESPRESSO's old format", _CONVERT),
)
_ABINIT = {
    1: ("Troullier-Martins, pspnc", _DOWNLOAD),
    **dict.fromkeys((2, 3, 10), ("GTH/HGH", _DOWNLOAD)),
    **dict.fromkeys((4, 5), ("Teter's or Phoney", _DOWNLOAD)),
    6: ("FHI", _CONVERT),
}


class UnsupportedError(ValueError):
    """A sound file, which a search of a folder therefore points out."""


def unsupported(kind: str) -> UnsupportedError:
    return UnsupportedError(f"it is {kind} pseudopotential; {_DOWNLOAD}")


def refuse_foreign(text: str) -> None:
    """Returns only if the format is none of those known."""
    for mark, name, way_out in _FORMATS:
        if re.search(mark, text[:4096]):
            raise _unread(name, way_out)


def other_abinit_format(code: float) -> UnsupportedError:
    kind, way_out = _ABINIT.get(int(code), ("not psp8", _DOWNLOAD))
    return _unread(f"ABINIT's format {code:g} ({kind})", way_out)


def _unread(name: str, way_out: str) -> UnsupportedError:
    return UnsupportedError(f"it is in {name}, which pwtd does not read; {way_out}")
