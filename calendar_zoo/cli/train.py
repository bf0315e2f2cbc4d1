from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

from typer import Argument, Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working


def command(
    algorithm: Annotated[
        str,
        Argument(help="ppo, maskable-ppo, a2c, dqn or sac, with any options: ppo:ent_coef=0.01."),
    ],
    source: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="An instance. Several, a folder, a suite or markdown:stock=40..300 is a family.",
        ),
    ],
    steps: Annotated[int, Option(help="Env steps to train for.")] = 1_000_000,
    seed: Annotated[int, Option(help="The same seed trains the same agent.")] = 0,
    out: Annotated[Path, Option(help="Where to save the agent.")] = Path("agent.zip"),
    observation: Annotated[
        str | None,
        Option(
            help="stock, history to add recent sales, forecast to tell a family's members apart, "
            "or time to learn a calendar. [default: stock, or forecast for a family]"
        ),
    ] = None,
    actions: Annotated[
        str, Option(help="auto, discrete, multi-discrete or multi-binary.")
    ] = "auto",
    as_json: terminal.JsonOption = False,
    start_from: Annotated[
        str | None, Option(help="A policy to clone first, such as optimized.")
    ] = None,
    hold: Annotated[
        int | None,
        Option(help="Periods that a step keeps its offer. [default: 1, or more in a long store]"),
    ] = None,
    truth: terminal.TruthOption = None,
    forecast_error: Annotated[
        float | None, Option(help="Let the level of demand be off by this much.")
    ] = None,
    tensorboard_log: Annotated[Path | None, Option(help="A folder for TensorBoard's logs.")] = None,
    device: Annotated[str, Option(help="Where torch trains.")] = "cpu",
    enforce_rules: terminal.RulesOption = False,
    unseen: Annotated[
        list[str] | None,
        Option(metavar="SOURCE", help="Score on these too, without training on them."),
    ] = None,
    seeds: Annotated[
        int | None, Option(help="Train this many agents, from --seed on, into the folder --out.")
    ] = None,
    workers: Annotated[int, Option(help="Processes to train the seeds on.")] = 1,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    seller: terminal.SellerOption = None,
    rivals: terminal.RivalsOption = None,
) -> None:
    """Train a reinforcement-learning agent. Needs the rl extra.

    After Ctrl-C, the same command goes on from its checkpoint.
    """
    with terminal.plain_errors("Run the same command to go on from the checkpoint."):
        from baselines.rl.agent_files import seeds_folder
        from baselines.rl.training import companion_file, train
        from calendar_env.files.loading import load_members
        from calendar_env.support.options import split_options
        from calendar_zoo.benchmarks.seeds import scores_of, train_seeds
        from calendar_zoo.benchmarks.suites import listed_sources
        from calendar_zoo.competition.naming import rivals_named
        from calendar_zoo.registry import make_policy
        from policies.bounds.upper import yardstick_name

        (name, hyperparameters), sources = split_options(algorithm), listed_sources(source)
        first = load_members(sources)[0]
        terminal.suggest_enforcing(first, enforce_rules)
        if seller is None:
            terminal.say_if_cartel(first)
        if seeds is None and (workers != 1 or scheduler):
            raise ValueError("--workers and --scheduler share out seeds, so they need --seeds")
        options: dict[str, Any] = {"observation": observation} if observation else {}
        options |= {
            "steps": steps,
            "seed": seed,
            "out": out,
            "actions": actions,
            "hyperparameters": hyperparameters,
            "start_from": start_from
            and partial(make_policy, start_from, enforce_rules=enforce_rules),
            "hold": hold,
            "truth": truth or None,
            "forecast_error": forecast_error,
            "tensorboard_log": tensorboard_log,
            "device": device,
            "enforce_rules": enforce_rules,
            "unseen": listed_sources(unseen) if unseen else None,
            "seller": seller,
            "rivals": rivals_named(first, seller, rivals, enforce_rules),
        }
        if seeds is None and companion_file(out, ".checkpoint").exists():
            terminal.say(f"Resuming from {companion_file(out, '.checkpoint')}", error=True)
        with working("Training") as progress:
            if seeds is None:
                runs = [scores_of(train(name, sources, progress=progress, **options))]
            else:
                options |= {"workers": workers, "scheduler": scheduler, "progress": progress}
                runs = list(train_seeds(name, sources, seeds, **options).scores)
        if as_json:
            terminal.print_json(_summary(runs))
        else:
            _print(runs, yardstick_name(first))
        saved = f"{out} and {companion_file(out, '.curve.png')}"
        terminal.say(f"Saved {seeds_folder(out) if seeds else saved}", error=True)


def _summary(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Over several seeds, the standard error includes the spread between them."""
    import numpy as np

    from calendar_env.evaluation.sampling import standard_error
    from calendar_zoo.plans.record import ratio_of

    revenues, bound = np.array([run["revenue"] for run in runs]), runs[0]["lp_bound"]
    stderr = np.hypot(standard_error(revenues), fmean(run["stderr"] for run in runs))
    summary = {"revenue": revenues.mean(), "stderr": stderr, "lp_bound": bound}
    summary["ratio"] = ratio_of(revenues.mean(), bound)
    members = {key: runs[0][key] for key in ("seen", "unseen") if runs[0][key]}
    return summary | (members if len(runs) == 1 else {"seeds": runs})


def _print(runs: list[dict[str, Any]], bound: str) -> None:
    from calendar_env.support.plotting import amount
    from calendar_zoo.plans.record import ratio_of

    mean = _summary(runs)
    terminal.say(
        f"Mean revenue {amount(mean['revenue'])} (standard error {amount(mean['stderr'])}), "
        f"{mean['ratio']:.2%} of the {bound}"
    )
    if len(runs) > 1:
        terminal.say(f"By seed: {'; '.join(amount(run['revenue']) for run in runs)}")
    for key, which in [("seen", "that it trained on"), ("unseen", "that it never saw")]:
        if scores := [score for run in runs for score in run[key]]:
            whole = "dp" if all(score["dp"] is not None for score in scores) else "lp_bound"
            shares = [ratio_of(score["revenue"], score[whole]) for score in scores]
            terminal.say(
                f"On the {len(runs[0][key])} instances {which}: {fmean(shares):.2%} of the "
                f"{'DP' if whole == 'dp' else bound} on average, and "
                f"{min(shares):.2%} at worst"
            )
