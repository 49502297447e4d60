"""From a CIF's text to its blocks. Files in use break the syntax, mostly harmlessly."""

import re
from collections.abc import Iterator

_WORD = re.compile(r"""'.*?'(?=\s|$)|".*?"(?=\s|$)|#.*|\S+""")
_NEEDED = re.compile(
    r"_cell_(length|angle|formula)|_chemical_formula_sum|_space_group|_symmetry_"
    r"|_atom_site_(label|type_symbol|fract_|cartn_|occupancy|moment|group_pdb)"
)
_LONGEST_LINE = 2048  # the format's own limit

Line = tuple[int, list[str]]


class Block:
    """The items that describe a structure, under lower-case tags without dots."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.values = dict[str, list[str]]()

    def column(self, *tags: str) -> list[str]:
        """The values of the first of these tags that the block has. An unknown value is empty."""
        return next(filter(any, (self.values.get(tag, []) for tag in tags)), [])

    def item(self, *tags: str) -> str:
        return next(iter(self.column(*tags)), "")


def read_blocks(text: str) -> list[Block]:
    blocks: list[Block] = []
    for (number, words), *rest in _statements(text):
        first = words[0].lower()
        columns = {}
        if first.startswith("data_"):
            blocks.append(Block(words[0][5:] or "unnamed"))
        elif first == "loop_":
            columns = _loop([(number, words[1:]), *rest])
        elif _NEEDED.match(_tag(first)):
            values = [*words[1:], *(word for _, more in rest[: len(words) == 1] for word in more)]
            columns = {_tag(first): [_value(" ".join(values))]}
        if blocks:
            blocks[-1].values = columns | blocks[-1].values  # of a repeated tag the first counts
        elif columns:
            break
    if not blocks:
        raise ValueError("is not a CIF file, which starts with a line such as data_name")
    return blocks


def _lines(text: str) -> Iterator[Line]:
    """The words of each line. A text field, between lines that start with `;`, is one word."""
    field: list[str] | None = None
    for number, line in enumerate(text.split("\n"), 1):
        line = line[:_LONGEST_LINE]
        if line.startswith(";") and field is None:
            field = line[1:].split()
        elif line.startswith(";") and field is not None:
            yield number, [f"'{_unquoted(' '.join(field))}'"]
            field = None
        elif field is not None:
            field += line.split()
        elif words := [word for word in _WORD.findall(line) if word[0] != "#"]:
            yield number, words


def _statements(text: str) -> list[list[Line]]:
    """The lines of each heading, item and loop."""
    statements: list[list[Line]] = []
    in_header = False
    for number, words in _lines(text):
        first = words[0].lower()
        is_tag = first[0] == "_"
        if is_tag and len(words) == 2 and words[1][0] != "_":
            in_header = False  # an item, after a loop with no rows
        if first.startswith(("data_", "loop_")) or (is_tag and not in_header) or not statements:
            statements.append([])
        in_header = first == "loop_" or (in_header and words[-1][0] == "_")
        # Several items may share a line.
        while is_tag and not statements[-1] and len(words) > 3 and words[2][0] == "_":
            statements[-1:] = [[(number, words[:2])], []]
            words = words[2:]
        statements[-1].append((number, words))
    return statements


def _loop(lines: list[Line]) -> dict[str, list[str]]:
    tags = [_tag(word) for _, words in lines for word in words if word[0] == "_"]
    if not any(map(_NEEDED.match, tags)):
        return {}
    rows: list[str] = []
    row: list[str] = []
    for number, words in lines:
        words = [word for word in words if word[0] != "_"]
        if words and tags[-1].endswith("_xyz") and len(tags) <= 2 and _is_one_triplet(words):
            words = [*words[: len(tags) - 1], *filter(None, ["".join(words[len(tags) - 1 :])])]
        if not row:
            start = number
        elif len(row) + len(words) > len(tags):
            break  # a row may go on in the next line, but this line is too long for that
        row += words
        if len(row) % len(tags) == 0:
            rows.extend(map(_value, row))
            row = []
    if row:
        raise ValueError(
            f"line {start}: the row `{' '.join(row)}` has {len(row)} values, "
            f"but its loop has {len(tags)} columns"
        )
    return {tag: rows[tags.index(tag) :: len(tags)] for tag in tags if rows}


def _is_one_triplet(words: list[str]) -> bool:
    """Such as `x, y, z`, which should have been in quotes."""
    return "".join(words).count(",") == 2 and words[-1][-1] not in "'\""


def _tag(word: str) -> str:
    return re.sub(r"[^!-~]", "", word.lower().replace(".", "_"))


def _value(text: str) -> str:
    return "" if text in ("?", ".") else _unquoted(text).strip()


def _unquoted(text: str) -> str:
    """A Hall symbol may hold a double quote, and no value that we need holds a single one."""
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1]
    return text.replace("'", "")
