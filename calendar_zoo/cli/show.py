from pathlib import Path
from typing import Annotated

from typer import Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working


def command(
    source: terminal.SourceArgument,
    policies: Annotated[str, Option(help="Comma-separated, as in benchmark.")] = "optimized,dp",
    out: Annotated[Path, Option(help="Save as .png, .svg or .pdf.")] = Path("map.png"),
    item: Annotated[str | None, Option(help="The item to show. [default: the first]")] = None,
    episodes: Annotated[int, Option(help="To find how often each stock is reached.")] = 2000,
    seed: Annotated[int, Option(help="Fixes the customers.")] = 0,
) -> None:
    """Draw the price that each policy picks at each stock and period, and what that loses."""
    with terminal.plain_errors():
        from calendar_env.support.plotting import PICTURE_ENDINGS, amount
        from calendar_zoo.studies.policy_maps import policy_maps
        from calendar_zoo.user_code.instances import one_instance

        terminal.check_endings("--out", [out], PICTURE_ENDINGS)
        terminal.say_if_cartel(instance := one_instance(source))
        with working("Mapping"):
            maps = policy_maps(instance, policies, item, episodes, seed)
        with terminal.then_saving(maps.save, [out]):
            for name, losses in maps.losses.items():
                terminal.say(
                    f"{name} loses {amount(round(losses.sum(), 2))} a season against the DP."
                )
            if maps.note:
                terminal.say(f"Note: {maps.note}.")
