"""Write docs/reference/commands.md from the command line's own help."""

from pages import ROOT
from typer.testing import CliRunner

from calendar_env.support.saving import write_atomically
from calendar_zoo.cli.entry import app


def commands_page() -> str:
    sections = ["# Commands\n\nThis is what each command prints with `--help`.\n"]
    for name in sorted(str(command.name) for command in app.registered_commands):
        printed = CliRunner().invoke(app, [name, "--help"], prog_name="calendar-env").stdout
        sections.append(f"## {name}\n\n```console\n{printed}```\n")
    return "\n".join(sections)


if __name__ == "__main__":
    write_atomically(ROOT / "docs" / "reference" / "commands.md", commands_page())
