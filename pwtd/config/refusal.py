"""How a bad value finds its way to a message that names the file, the key and the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pwtd.errors import InputError
from pwtd.text import nearest

LONGEST_CAUSE = 600
Doubts = Iterator[tuple[str, str]]  # warnings: each one's key or kind, and its text


class Refusal(ValueError):
    """A value that cannot be used, under its dotted key."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}" if key else cause)
        self.key = key
        self.cause = cause


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put the block's complaints under `key`."""
    try:
        yield
    except Refusal as error:
        raise Refusal(f"{key}.{error.key}".strip("."), error.cause) from None
    except (ValueError, InputError) as error:
        raise Refusal(key, str(error).removeprefix(f"{key}: ")) from None


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Turn the block's refusals into errors that name their file."""
    try:
        yield
    except Refusal as error:
        text = str(error)
        if len(text) > LONGEST_CAUSE:  # it quotes the user's text, which can be of any length
            text = f"{text[: LONGEST_CAUSE // 2]} ... {text[-LONGEST_CAUSE // 2 :]}"
        text = "".join(c if c.isprintable() else " " for c in text)
        raise InputError(f"{source}: {text}") from None


def advice(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    guess = nearest(word, choices)
    return f"did you mean {guess}?" if guess else f"choose from {', '.join(choices)}"
