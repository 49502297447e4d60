"""A CIF's data blocks, from gemmi's parser."""

import re

from gemmi import cif

# Files in use often lack the quotes around a value with spaces, such as F m -3 m or x, y, z.
_BARE_VALUE = re.compile(
    r"""(?m)^([ \t]*+_\S++[ \t]++)(?!'.*' +'|".*")((?:[^\s_#]\S*+[ \t]*+)++)(?=#|$)"""
)
_BARE_OPERATION = re.compile(r"(?im)^(?=.*[xyz])(?:[-+/.\dxyz \t]++,){2}[-+/.\dxyz \t]++$")
_BLOCK_NAME = re.compile(r"(?im)^[ \t]*+(data_\S*+)(?:[ \t]++[^\s_]\S*+)*+")


class Block:
    """Its tags are in lower case, with `_` for the dot of the newer dictionaries."""

    def __init__(self, block: cif.Block) -> None:
        self.name = block.name.strip() or "unnamed"
        self._block = block
        tags = [item.pair[0] for item in block if isinstance(item.pair, tuple)]
        tags += [tag for item in block if item.loop for tag in item.loop.tags]
        self._tags = {tag.lower().replace(".", "_"): tag for tag in tags}

    def column(self, *tags: str) -> list[str]:
        """The values of the first of these tags that the block has. An unknown value is empty."""
        columns = (self._block.find_values(self._tags.get(tag, tag)) for tag in tags)
        return next(filter(any, (list(map(_value, column)) for column in columns)), [])

    def item(self, *tags: str) -> str:
        return next(iter(self.column(*tags)), "")


def read_blocks(text: str) -> list[Block]:
    if not (first := _BLOCK_NAME.search(text)):
        raise ValueError("is not a CIF file, which starts with a line such as data_name")
    mended = "\n" * text.count("\n", 0, first.start()) + text[first.start() :]
    mended = re.sub(r"[^\s!-~]", "*", mended)  # a CIF is ASCII
    mended = _BLOCK_NAME.sub(r"\1", mended)
    mended = _BARE_VALUE.sub(_quoted, mended)
    mended = _BARE_OPERATION.sub(_closed_up, mended)
    try:
        # Level 0 lets a tag be repeated or lack its value.
        return [Block(block) for block in cif.read_string(mended, check_level=0)]
    except (ValueError, RuntimeError) as error:
        cause = str(error)
        if place := re.fullmatch(r"string:(\d+)\S* (.*)", cause):
            line = text.split("\n")[int(place[1]) - 1].strip()
            cause = f"line {place[1]} (`{line[:80]}`): {place[2]}"
        raise ValueError(f"is not valid CIF: {cause}") from None


def _quoted(match: re.Match[str]) -> str:
    value = match[2].replace("'", "")
    return f"{match[1]}'{value}' "


def _closed_up(row: re.Match[str]) -> str:
    """The space between a row's number and its operation stays, as in `-1 -x, -y, -z`."""
    return re.sub(r" ?(,) ?| ?([-+]) ", r"\1\2", " ".join(row[0].split()))


def _value(raw: str) -> str:
    value = " ".join(cif.as_string(raw).replace("'", "").split())
    return "" if value in ("?", ".") else value
