from typing import Annotated

from typer import Argument, Option

from calendar_zoo.cli import terminal


def command(
    source: Annotated[
        str, Argument(metavar="[SOURCE]", help="An instance file, or a scenario's name.")
    ] = "scaled_binomial",
    seed: Annotated[int | None, Option(help="Fixes the customers. [default: new ones]")] = None,
) -> None:
    """Set prices yourself, then see what the best policies made of the same customers."""
    with terminal.plain_errors():
        import secrets

        from calendar_env.files.loading import load_instance
        from calendar_zoo.teaching.game import Game

        instance = load_instance(source)
        game = Game(instance, secrets.randbelow(10_000) if seed is None else seed)
        if game.run(terminal.say):
            with terminal.working("Playing the same customers"):
                rows, notes = game.comparison()
            header = ["Seller", "These customers", "On average"]
            terminal.print_table(instance.earnings.capitalize(), header, rows, notes)
