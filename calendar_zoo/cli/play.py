from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working


def command(
    source: Annotated[
        str, Argument(metavar="[SOURCE]", help="An instance file, or a scenario's name.")
    ] = "markdown",
    seed: Annotated[int | None, Option(help="Fixes the customers. [default: new ones]")] = None,
    html: Annotated[Path | None, Option(help="Write the game as one page to hand out.")] = None,
    forecast_error: Annotated[
        float, Option(help="Let the level of demand be off by this much.")
    ] = 0.0,
    enforce_rules: terminal.RulesOption = False,
) -> None:
    """Set prices yourself, then see what the best policies made of the same customers."""
    with terminal.plain_errors():
        import secrets

        from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
        from calendar_env.problem.truths import checked_error
        from calendar_env.support.saving import write_atomically
        from calendar_zoo.teaching.game import Game
        from calendar_zoo.teaching.page import game_page
        from calendar_zoo.user_code.instances import one_instance

        terminal.check_endings("--html", [html] if html else [], [".html", ".htm"])
        instance, seed = one_instance(source), secrets.randbelow(10_000) if seed is None else seed
        error = checked_error(instance, forecast_error, "--forecast-error")
        Supports("the game", *PAPERS_SETTING, NETWORKS).checked(instance)
        terminal.say_if_cartel(instance)
        terminal.suggest_enforcing(instance, enforce_rules)
        if html is not None:
            with working("Writing the page"):
                write_atomically(html, game_page(instance, seed, error, enforce_rules))
            terminal.say(f"Saved {html}, with the customers of --seed {seed}", error=True)
            return
        game = Game(instance, seed, error, enforce_rules)
        if game.run(terminal.say):
            with working("Playing the same customers"):
                rows, notes = game.comparison()
            header = ["Seller", "These customers", "On average"]
            terminal.print_table(instance.earnings.capitalize(), header, rows, notes)
