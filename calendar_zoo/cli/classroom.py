from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working


def command(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="Students' lines, as text or in a column of CSV or xlsx."),
    ],
    report: Annotated[Path | None, Option(help="Save a self-contained .html page.")] = None,
    instance: Annotated[
        str | None, Option(help="The game's instance, if it was not a scenario.")
    ] = None,
    as_json: terminal.JsonOption = False,
) -> None:
    """Rank a class by the lines that its students hand in, and find their commonest mistakes."""
    with terminal.plain_errors():
        from calendar_env.support.saving import write_atomically
        from calendar_zoo.teaching.class_page import class_page
        from calendar_zoo.teaching.classroom import class_results, class_tables
        from calendar_zoo.user_code.instances import one_instance

        files = [report] if report else []
        terminal.check_endings("--report", files, [".html"])
        with working("Playing the students' choices"):
            results = class_results(file, one_instance(instance) if instance else None)
        with terminal.then_saving(lambda path: write_atomically(path, class_page(results)), files):
            if as_json:
                students = [student._asdict() for student in results.students]
                terminal.print_json(
                    {"game": results.title, "students": students, "left_out": results.left_out}
                )
            else:
                for table in class_tables(results):
                    terminal.print_table(*table)
