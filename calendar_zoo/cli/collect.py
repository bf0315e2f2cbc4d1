from pathlib import Path
from typing import Annotated

from typer import Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working


def command(
    source: terminal.SourceArgument,
    policy: Annotated[str, Option(help="Any one policy, as in benchmark.")] = "optimized",
    episodes: Annotated[int, Option(help="Seasons to record.")] = 1000,
    seed: Annotated[int, Option(help="Fixes the customers, as in evaluate.")] = 0,
    out: Annotated[
        Path | None, Option(help="Save as .npz. [default: data.npz, unless --minari is given]")
    ] = None,
    epsilon: Annotated[float, Option(help="The chance of a random action in each step.")] = 0.0,
    minari: Annotated[
        str | None, Option(metavar="ID", help="Write a Minari dataset, such as markdown/dp-v0.")
    ] = None,
    observation: Annotated[str, Option(help="stock, history, forecast or time.")] = "stock",
    actions: Annotated[
        str, Option(help="auto, discrete, multi-discrete or multi-binary.")
    ] = "auto",
    truth: terminal.TruthOption = None,
    enforce_rules: terminal.RulesOption = False,
) -> None:
    """Record a policy's transitions, for offline reinforcement learning."""
    with terminal.plain_errors():
        from calendar_env.support.plotting import amount
        from calendar_zoo.studies.datasets import check_minari_id, collect
        from calendar_zoo.user_code.instances import one_instance

        files = [out] if out else [] if minari else [Path("data.npz")]
        terminal.check_endings("--out", files, [".npz"])
        if minari:
            check_minari_id(minari)
        terminal.say_if_cartel(instance := one_instance(source))
        with working("Collecting"):
            data = collect(
                instance,
                policy,
                episodes,
                seed,
                epsilon,
                observation=observation,
                actions=actions,
                truth=truth or None,
                enforce_rules=enforce_rules,
            )
        with terminal.then_saving(data.save, files):
            terminal.say(
                f"{len(data.rewards):,} transitions from {episodes:,} episodes, whose mean return "
                f"is {amount(data.returns.mean())}."
            )
            if minari:
                data.save_to_minari(minari)
                terminal.say(f"Saved the Minari dataset {minari}", error=True)
