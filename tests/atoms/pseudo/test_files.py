import gzip
import hashlib
import os
import re

import numpy as np
import pytest

from pwtd.atoms.pseudo import find_pseudopotentials, read_pseudopotential
from pwtd.atoms.pseudo.fortran import numbers
from pwtd.errors import InputError
from pwtd.resources import data_folder
from tests.atoms.pseudo import samples
from tests.atoms.pseudo.samples import save

UPF1, UPF2, PSP8 = samples.upf1(), samples.upf2(), samples.psp8()
SG15 = data_folder("pseudopotentials")


DOJO = {"dojo": 72, "dojo_fr": 70, "dojo_lda": 70}


@pytest.mark.parametrize(("name", "count"), [(".", 69), *DOJO.items()])
def test_the_libraries_are_unchanged(name, count):
    folder = SG15 / name
    assert (folder / "LICENSE").exists()
    listed = dict(line.split()[::-1] for line in (folder / "SHA256SUMS").read_text().splitlines())
    found = {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.glob("*.upf*")
    }
    assert found == listed
    assert len(found) == count


@pytest.mark.validation
@pytest.mark.parametrize("table", DOJO)
def test_every_file_of_pseudodojo_is_read(table):
    symbols = [path.name.split(".")[0] for path in (SG15 / table).glob("*.gz")]
    files = find_pseudopotentials(table, symbols).values()
    assert len(files) == DOJO[table] and all(file.shells for file in files)
    assert {file.functional for file in files} == {"lda" if table == "dojo_lda" else "pbe"}
    assert {file.spin_orbit.any() for file in files} == {table == "dojo_fr"}


def test_version_1_gives_total_angular_momenta_and_orbitals(tmp_path):
    r, _ = samples.log_mesh()
    lower, upper = (3 * r**2 * np.exp(-r / width) for width in (1, 1.1))
    orbitals = "".join(
        f"3P 1 {electrons} Wavefunction\n{' '.join(map(str, chi))}\n"
        for electrons, chi in ((2, lower), (1, upper))
    )
    momenta = "3P 2 1 0.5 2\n3P 2 1 1.5 1\n0 0.5\n0 0.5\n1 1.5\n2 1.5\n3 3.5\n"
    text = f"{UPF1}<PP_PSWFC>\n{orbitals}</PP_PSWFC><PP_ADDINFO>\n{momenta}</PP_ADDINFO>"
    pseudo = read_pseudopotential(samples.save(tmp_path, text))
    # L . S is l / 2 for j = l + 1/2, and -(l + 1) / 2 for j = l - 1/2.
    own, other = np.array([[1 / 2, -3 / 2, 3 / 2], [-1, 1, -2]])
    d, s = pseudo.couplings[2:], pseudo.spin_orbit[2:]
    assert d + own * s == pytest.approx(samples.DIAGONAL.diagonal()[2:])
    assert d + other * s == pytest.approx(0, abs=1e-12)
    ((l, electrons, chi),), mean = pseudo.shells, lower + 2 * upper
    assert (l, electrons) == (1, 3) and chi == pytest.approx(mean / np.sqrt(mean**2 @ pseudo.dr))


def test_sg15_has_the_elements_that_the_manual_lists():
    from ase.data import chemical_symbols

    found = find_pseudopotentials("SG15", chemical_symbols[1:58] + chemical_symbols[72:84])
    assert {pseudo.functional for pseudo in found.values()} == {"pbe"}
    assert [found[symbol].valence for symbol in ("H", "C", "Au")] == [1, 4, 19]
    assert found["Au"].angular_momenta == (0, 0, 1, 1, 2, 2, 3, 3)


def test_fortran_numbers():
    text = "1.0D-03 0.1-100 -2.5d+2,3. 1.0E-01-2.0E-01 4.0+101 1.0-100.5"
    assert list(numbers(text, "x")) == [1e-3, 1e-101, -250, 3, 0.1, -0.2, 4e101, 1, -100.5]


VARIANTS = {
    "gzip": lambda text: gzip.compress(text.encode(), 1),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "exponents": lambda text: re.sub(r"E(?=[+-]\d)", "D", text),
    "notes": lambda text: text.replace("Made", '&input a<b "é <PP_R> 1 <!--').encode("cp1252"),
    "unset strings": lambda text: text.replace("Made", "Made by " + 80 * "\0"),
    "attributes": lambda text: text.replace("element=", "author='A & B <a@b>' element = "),
    "reconstruction data": lambda text: text + "<PP_PAW>\n1\n</PP_PAW>\n",
    "no type": lambda text: text.replace('"NC"', '" "').replace("NC Kind", " Norm - Conserving"),
    "no j": lambda text: text + "<PP_ADDINFO>\n3S 1 0 0.00 2.00\n0 0.00\n</PP_ADDINFO>\n",
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("text", [UPF1, UPF2], ids=["upf1", "upf2"])
def test_published_variants_read_as_the_clean_file(tmp_path, text, variant):
    clean = read_pseudopotential(save(tmp_path, text))
    found = read_pseudopotential(save(tmp_path, VARIANTS[variant](text)))
    for key, value in vars(clean).items():
        assert key == "checksum" or np.array_equal(getattr(found, key), value), key


@pytest.mark.parametrize(
    ("words", "name"),
    [("SLA-PW-PBX-PBC", "pbe"), (" SLA  PZ   NOGX NOGC", "lda"), ("PBEsol ", "PBEsol")],
)
def test_functional(tmp_path, words, name):
    assert read_pseudopotential(save(tmp_path, UPF2.replace("PBE", words))).functional == name


def test_the_checksum_and_the_cache_follow_the_content(tmp_path):
    path = save(tmp_path, gzip.compress(UPF2.encode(), 1))
    first = read_pseudopotential(path)
    assert first.checksum == hashlib.sha256(UPF2.encode()).hexdigest()
    assert read_pseudopotential(path) is first
    save(tmp_path, UPF2.replace('"Si"', '"Ge"'))
    assert read_pseudopotential(path).symbol == "Ge"


def first_number_of(tag, word):
    return re.sub(rf"(<{tag}>\n)\S+", rf"\g<1>{word}", UPF2)


def with_local(factor):
    values = 2 * factor * samples.local_potential(samples.linear_mesh()[0])
    return re.sub(r"(?<=<PP_LOCAL>)[^<]*", " ".join(map(str, values)), UPF2)


REFUSED = [
    (UPF2.replace('is_ultrasoft="F"', 'is_ultrasoft="T"'), "an ultrasoft"),
    (UPF2.replace('is_paw="F"', 'is_paw=".TRUE."'), "a PAW"),
    (UPF2.replace('has_so="F"', 'has_so="true"'), "PP_RELBETA.1 is missing"),
    (UPF2.replace('"NC"', '"1/r"'), "a bare Coulomb"),
    (UPF1.replace("NC Kind", "US Kind"), "an ultrasoft"),
    (UPF1.replace("NC Kind", "PAW Kind"), "a PAW"),
    (
        UPF1 + "<PP_ADDINFO>\n3P 2 1 1.50 2.00\n1 1.50\n</PP_ADDINFO>\n",
        "total angular momenta are not",
    ),
    (samples.psp8(extension=3), "nprojso"),
    (PSP8.replace("\n8 11", "\n7 11"), "a PAW"),
    (PSP8.replace("\n8 11", "\n3 11"), "format 3"),
    ('<?xml version="1.0"?>\n<paw_dataset version="0.7">', "a PAW"),
    (first_number_of("PP_LOCAL", "NaN"), "PP_LOCAL .* not finite"),
    (first_number_of("PP_LOCAL", "1e999"), "PP_LOCAL .* not finite"),
    (first_number_of("PP_LOCAL", "1e200"), "beyond 1e"),
    (first_number_of("PP_LOCAL", "*****"), "PP_LOCAL .* not a number"),
    (first_number_of("PP_LOCAL", ""), "PP_LOCAL has 400 numbers"),
    (first_number_of("PP_R", "5"), "does not rise"),
    (first_number_of("PP_RAB", "5"), "integration weights"),
    (UPF2.replace('"4.0"', '"-4"'), "valence charge is -4"),
    (UPF2.replace('"401"', '"1000000000"'), "mesh_size is 1e"),
    (UPF2.replace('proj="5"', 'proj="5000"'), "number_of_proj is 5000"),
    (UPF2.replace('momentum="3"', 'momentum="4"'), "angular_momentum is 4"),
    (samples.upf2(couplings=np.ones((5, 5))), "different angular momenta"),
    (UPF2 + "<PP_X>" * 10_001, "more than 10000 tags"),
    (gzip.compress(UPF2.encode(), 1)[:-100], "gzip"),
    (UPF2.replace('"NC"', '""') + "<PP_AUGMENTATION/>", "an ultrasoft"),
    (with_local(0), "does not end as -Z/r.* charge of 0,"),
    (with_local(0.5), "charge of 2, where the valence charge is 4"),
    (PSP8.replace("14.0 4.0", "14.0 5.0"), "charge of 4, where the valence charge is 5"),
    ("", "empty"),
    ("<html>Not found</html>", "neither a UPF nor a psp8"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"Si.upf: .*{cause}"):
        read_pseudopotential(save(tmp_path, content))


FOREIGN = {
    "Si.xml": ('<qe_pp:pseudo xmlns:qe_pp="x">\n<pp_header>\n<element>Si', "qe_pp.*upfconv"),
    "14_Si.psml": ('<?xml version="1.0"?>\n<psml version="1.1">', "PSML.*PseudoDojo"),
    "Si.GGA_PBE-JTH.xml": ('<paw_dataset version="0.7">', "PAW dataset"),
    "Si_ONCV.xml": ('<fpmd:species xmlns:fpmd="x">', "Qbox.*SG15"),
    "Si/POTCAR": ("  PAW_PBE Si 05Jan2001\n 4.0\n parameters from PSCTR are:\n", "POTCAR format"),
    "Si_00.recpot": ("START COMMENT\n", "CASTEP"),
    "GTH_POTENTIALS": ("# a table\nSi GTH-PBE-q4 GTH-PBE\n 2 2\n", "GTH/HGH"),
    "14si.4.hgh": (PSP8.replace("\n8 11", "\n3 11"), "GTH/HGH"),
    "14-Si.fhi": (PSP8.replace("\n8 11", "\n6 11"), "FHI.*upfconv"),
    "Si.cpi": ("0.40000000000000E+01   3\n" + "  0.0000    0.0000    0.0000\n" * 10, "FHI"),
    "Si.psf": (" Si ca nrl nc\n ATM3\n", "SIESTA"),
    "Si.bhs": ("'PZ'\n'Si',4.0,2,2,3\n", "old format"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_another_codes_format_is_named_in_a_table_and_in_a_folder(tmp_path, name):
    content, words = FOREIGN[name]
    (tmp_path / name).parent.mkdir(exist_ok=True)
    for choice in ({"Si": save(tmp_path, content, name)}, tmp_path):
        with pytest.raises(InputError, match=f"{name}.* it is in .*{words}"):
            find_pseudopotentials(choice, ["Si"])


def test_a_readable_file_under_another_name_is_pointed_out(tmp_path):
    save(tmp_path, PSP8, "14_Si.oncv")
    with pytest.raises(InputError, match=r"To use 14_Si\.oncv, name it in a table"):
        find_pseudopotentials(tmp_path, ["Si"])


@pytest.mark.parametrize("text", [UPF1, UPF2, PSP8], ids=["upf1", "upf2", "psp8"])
def test_truncation_is_named(tmp_path, text):
    for end in np.linspace(100, len(text) - 10, 12, dtype=int):
        with pytest.raises(InputError, match="truncated"):
            read_pseudopotential(save(tmp_path, text[:end]))


def test_size_limit_holds_before_and_after_decompression(tmp_path):
    bomb = gzip.compress(bytes(2**20)) * 4096
    for content in (bytes(16 * 2**20 + 1), bomb):
        with pytest.raises(InputError, match="limit of 16 MiB"):
            read_pseudopotential(save(tmp_path, content))


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (("pipe", "not a regular file"), (".", "a folder"), ("gone", "No such")):
        with pytest.raises(InputError, match=cause):
            read_pseudopotential(tmp_path / name)


def test_a_folder_is_searched_by_name(tmp_path):
    for name in ("S.upf", "Si.txt", "Sigma.upf"):
        save(tmp_path, UPF2, name)
    with pytest.raises(InputError, match="no file for Si"):
        find_pseudopotentials(tmp_path, ["Si"])
    path = save(tmp_path, UPF2, "si_pbe-1.0.UPF")
    assert find_pseudopotentials(str(tmp_path), ["Si", "Si"])["Si"].path == path
    twin = save(tmp_path, PSP8, "Si.psp8")
    with pytest.raises(InputError, match=r"several files for Si \(Si.psp8, si_pbe"):
        find_pseudopotentials(tmp_path, ["Si"])
    assert find_pseudopotentials({"Si": twin}, ["Si"])["Si"].path == twin


@pytest.mark.parametrize(
    ("choice", "symbol", "cause"),
    [
        ("sg15", "U", "SG15 has no U"),
        ("sg16", "H", 'not "sg15", "dojo", "dojo_fr", "dojo_lda" or a folder'),
        ({}, "H", "names no file for H"),
        ({"H": samples.published_file("dojo/N.upf")}, "H", "is for 'N', not for H"),
    ],
)
def test_a_choice_without_the_element(choice, symbol, cause):
    with pytest.raises(InputError, match=f"electrons.pseudopotentials: .*{cause}"):
        find_pseudopotentials(choice, [symbol])
