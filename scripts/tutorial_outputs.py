"""Run the tutorials' commands, and put what they print in the text blocks after them."""

import re
import shlex
import subprocess
import sys
import tempfile
from functools import partial

from pages import ROOT

from calendar_env.support.saving import write_atomically

STEP = re.compile(r"```sh\ncalendar-env (.*)\n```\n(\n```text\n[^`]*```\n)?")


def with_output(folder: str, step: re.Match[str]) -> str:
    command = [sys.executable, "-m", "calendar_zoo", *shlex.split(step[1])]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    lines = "".join(f"{line.rstrip()}\n" for line in printed.strip().splitlines())
    return f"```sh\ncalendar-env {step[1]}\n```\n" + (f"\n```text\n{lines}```\n" if step[2] else "")


if __name__ == "__main__":
    for page in sorted((ROOT / "docs" / "tutorials").glob("*.md")):
        with tempfile.TemporaryDirectory() as folder:
            text = STEP.sub(partial(with_output, folder), page.read_text(encoding="utf-8"))
        write_atomically(page, text)
