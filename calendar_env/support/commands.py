"""A command line that the user can paste into their own shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[object]) -> str:
    """cmd.exe keeps single quotes, so Windows gets double ones."""
    texts = list(map(str, words))
    return " ".join(map(_for_windows, texts)) if sys.platform == "win32" else shlex.join(texts)


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w.:\\/-]+", word):
        return word
    escaped = re.sub(r'(\\*)("|$)', lambda match: 2 * (match[1] + match[2]), word)
    return f'"{escaped}"'
