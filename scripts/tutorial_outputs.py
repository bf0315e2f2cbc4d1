"""Run the tutorials' commands. What they print goes in the text blocks after them, and the pictures
that a tutorial shows are copied beside it.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from pages import ROOT

from calendar_env.support.saving import write_atomically

STEP = re.compile(r"```sh\ncalendar-env (.*)\n```\n(\n```text\n[^`]*```\n)?")
NAMED_BLOCK = re.compile(r"```\w+\n(# (\w+\.\w+)\n[^`]*)```")


def with_output(folder: str, step: re.Match[str]) -> str:
    command = [sys.executable, "-m", "calendar_zoo", *shlex.split(step[1])]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    lines = "".join(f"{line.rstrip()}\n" for line in printed.strip().splitlines())
    output = f"\n```text\n{lines}```\n" if step[2] else ""
    return f"```sh\ncalendar-env {step[1]}\n```\n{output}"


if __name__ == "__main__":
    for page in sorted((ROOT / "docs" / "tutorials").glob(f"{''.join(sys.argv[1:2]) or '*'}.md")):
        text = page.read_text(encoding="utf-8")
        with tempfile.TemporaryDirectory() as folder:
            for content, name in NAMED_BLOCK.findall(text):
                (Path(folder) / name).write_text(content, encoding="utf-8")
            write_atomically(page, STEP.sub(partial(with_output, folder), text))
            for name in re.findall(r"\]\(([\w-]+\.png)\)", text):
                write_atomically(page.with_name(name), (Path(folder) / name).read_bytes())
