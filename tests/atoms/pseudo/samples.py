"""A pseudopotential made of Gaussians, written in each format, and the published test files."""

import gzip
from pathlib import Path

import numpy as np
from scipy.special import erf

from pwtd.resources import data_folder

DATA = Path(__file__).parents[2] / "data" / "pseudo"
VALENCE, ION_WIDTH, CORE_WIDTH, ATOM_WIDTH = 4.0, 0.45, 0.35, 0.9
MOMENTA = (0, 0, 1, 2, 3)
WIDTHS = (0.4, 0.55, 0.5, 0.45, 0.42)
DIAGONAL = np.diag([1.5, -0.7, 0.9, -2.0, 0.3])  # in Hartree
COUPLED = DIAGONAL.copy()
COUPLED[0, 1] = COUPLED[1, 0] = 0.6


def published_file(name):
    return (data_folder("pseudopotentials") if name.startswith("dojo") else DATA) / f"{name}.gz"


def published(name):
    return gzip.decompress(published_file(name).read_bytes()).decode()


def linear_mesh(size=401, spacing=0.02):
    return spacing * np.arange(size), np.full(size, spacing)


def log_mesh(size=700, spacing=0.02):
    r = 1e-4 * np.exp(spacing * np.arange(size))
    return r, spacing * r


def gaussian_density(r, width):
    return np.exp(-0.5 * (r / width) ** 2) / (2 * np.pi * width**2) ** 1.5


def local_potential(r):
    r = np.maximum(r, 1e-12)
    return -VALENCE * erf(r / (np.sqrt(2) * ION_WIDTH)) / r


def r_betas(r):
    pairs = zip(MOMENTA, WIDTHS, strict=True)
    return [r ** (l + 1) * np.exp(-0.5 * (r / width) ** 2) for l, width in pairs]


def _columns(values):
    words = [f"{value:.11E}" for value in np.ravel(values)]
    return "".join(" ".join(words[i : i + 4]) + "\n" for i in range(0, len(words), 4))


def _tag(name, text, attributes=""):
    return f"<{name}{attributes}>\n{text}</{name}>\n"


def _upf_body(header, r, dr, nonlocal_part):
    return (
        _tag("PP_INFO", "Made of Gaussians\n")
        + header
        + _tag("PP_MESH", _tag("PP_R", _columns(r)) + _tag("PP_RAB", _columns(dr)))
        + _tag("PP_NLCC", _columns(gaussian_density(r, CORE_WIDTH)))
        + _tag("PP_LOCAL", _columns(2 * local_potential(r)))
        + _tag("PP_NONLOCAL", nonlocal_part)
        + _tag("PP_RHOATOM", _columns(4 * np.pi * r**2 * VALENCE * gaussian_density(r, ATOM_WIDTH)))
    )


def upf2(mesh=None, couplings=DIAGONAL):
    r, dr = mesh or linear_mesh()
    header = (
        f'<PP_HEADER element="Si" pseudo_type="NC" is_ultrasoft="F" is_paw="F" has_so="F"\n'
        f'core_correction=".true." functional="PBE" z_valence="{VALENCE}" mesh_size="{len(r)}"\n'
        f'number_of_proj="{len(MOMENTA)}"/>\n'
    )
    betas = "".join(
        _tag(f"PP_BETA.{i + 1}", _columns(beta), f' angular_momentum="{MOMENTA[i]}"')
        for i, beta in enumerate(r_betas(r))
    )
    body = _upf_body(header, r, dr, betas + _tag("PP_DIJ", _columns(2 * couplings)))
    return _tag("UPF", body, ' version="2.0.1"')


def upf1(mesh=None, couplings=DIAGONAL):
    r, dr = mesh or log_mesh()
    header = (
        "0 Version\nSi Element\nNC Kind\nT Core\n SLA  PW   PBX  PBC    PBE  Exchange-Correlation\n"
        f"{VALENCE} Z\n0.0 Energy\n0.0 0.0 Cutoffs\n3 lmax\n{len(r)} Points\n0 {len(MOMENTA)}\n"
    )
    reach = np.count_nonzero(r < 5)
    betas = "".join(
        _tag("PP_BETA", f"{i + 1} {MOMENTA[i]} Beta L\n{reach}\n{_columns(beta[:reach])}1 2\n3S\n")
        for i, beta in enumerate(r_betas(r))
    )
    entries = [
        f"{i + 1} {j + 1} {2 * couplings[i, j]}\n" for i, j in np.argwhere(np.triu(couplings))
    ]
    matrix = _tag("PP_DIJ", f"{len(entries)} Number of nonzero Dij\n" + "".join(entries))
    return _upf_body(_tag("PP_HEADER", header), r, dr, betas + matrix)


def psp8(mesh=None, extension=1):
    r, _ = mesh or linear_mesh()

    def rows(*functions):
        table = enumerate(np.transpose([r, *functions]), 1)
        return "".join(f"{i} " + " ".join(f"{x:.11E}" for x in row) + "\n" for i, row in table)

    text = f"Si\n14.0 {VALENCE} 0 zatom\n8 11 3 4 {len(r)} 0 pspcod\n2.0 1.0 0.0 rchrg\n"
    text += f"2 1 1 1 0 nproj\n{extension} extension_switch\n"
    for l in range(4):
        channel = np.equal(MOMENTA, l)
        text += f"{l} " + " ".join(map(str, DIAGONAL.diagonal()[channel])) + "\n"
        text += rows(*np.array(r_betas(r))[channel])
    text += "4\n" + rows(local_potential(r)) + rows(4 * np.pi * gaussian_density(r, CORE_WIDTH))
    if extension:
        text += rows(4 * np.pi * VALENCE * gaussian_density(r, ATOM_WIDTH))
    return text


def save(folder, content, name="Si.upf"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
