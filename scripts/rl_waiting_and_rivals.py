"""The default PPO agent among customers who remember or wait, and against a rival's calendar."""

from pages import parser_for, publish

from baselines import DynamicProgram, best_response, equilibrium, train
from calendar_env import evaluate, seller_instance, without_memory

SEEDS, EPISODES = range(3), 200_000


def among_customers(name: str) -> list[str]:
    optimum = DynamicProgram(name).value
    policies = [train("ppo", name, seed=seed).policy for seed in SEEDS]
    *agents, blind = (
        f"{evaluate(name, policy, EPISODES).mean / optimum:.2%}"
        for policy in (*policies, DynamicProgram(without_memory(name)))
    )
    return [f"`{name}`", ", ".join(agents), blind]


def against_a_calendar(name: str) -> list[str]:
    calendar = equilibrium(name).calendar
    optimum, own = (
        best_response(name, "A", calendar, dynamic=True).revenue,
        seller_instance(name, "A", calendar),
    )
    policies = [
        train("ppo", name, seed=seed, seller="A", rivals={"B": calendar}).policy for seed in SEEDS
    ]
    shares = (evaluate(own, policy, EPISODES).mean / optimum for policy in policies)
    return [
        f"`{name}`, against the rival's equilibrium calendar",
        ", ".join(f"{share:.2%}" for share in shares),
        "-",
    ]


if __name__ == "__main__":
    write = parser_for(__doc__).parse_args().write
    rows = [
        *map(among_customers, ["pantry:weeks=12:stock=200", "patient_coats"]),
        against_a_calendar("duopoly"),
    ]
    publish("rl-waiting", ["Instance", "PPO on three seeds", "Blind DP"], rows, write)
