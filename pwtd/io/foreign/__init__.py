"""Other programs' inputs, turned into ours."""

from pathlib import Path

from pwtd.config import naming, under
from pwtd.io.foreign.espresso import from_espresso
from pwtd.io.foreign.namelists import Imported
from pwtd.io.foreign.salmon import from_salmon
from pwtd.io.input.document import foreign_code
from pwtd.text import LARGEST_INPUT, read_text


def imported(path: Path) -> Imported:
    with naming(str(path)), under(""):
        text = read_text(path, LARGEST_INPUT)
        if not (code := foreign_code(text)):
            raise ValueError("is an input of neither pw.x nor SALMON")
        try:
            return {"pw.x": from_espresso, "SALMON": from_salmon}[code](text, path.parent)
        except (TypeError, IndexError, KeyError, AttributeError, StopIteration) as error:
            cause = f"{type(error).__name__}: {error}"
            raise ValueError(f"has an entry of the wrong form for {code} ({cause})") from None
