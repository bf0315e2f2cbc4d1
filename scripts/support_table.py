"""The table of policies against features, from what each policy declares."""

from pages import parser_for, publish

from calendar_env.problem.features import FEATURES
from calendar_zoo.registry import POLICIES

if __name__ == "__main__":
    rows = [[f"`{name}`", *map(entry.verdict, FEATURES)] for name, entry in POLICIES.items()]
    header = ["Policy", *(feature.title.capitalize() for feature in FEATURES)]
    publish("supports", header, rows, parser_for(__doc__).parse_args().write)
