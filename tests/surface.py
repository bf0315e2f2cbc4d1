"""What a release offers, as plain data. `python tests/surface.py` prints it for a new release."""

import dataclasses
import importlib
import inspect
import json

import gymnasium as gym
import numpy as np
import typer

import calendar_env as ce
import calendar_zoo
from calendar_zoo.cli import app

PACKAGES = [
    *("calendar_env", "calendar_env.scenarios", "calendar_env.fit"),
    *("policies", "baselines", "calendar_zoo"),
]
OURS = ("calendar_env", "policies", "baselines", "calendar_zoo")


def arguments(function):
    """Each argument's name, kind and default."""
    if hasattr(function, "__pydantic_fields__"):  # its signature changes once it is first used
        function = dataclasses.make_dataclass("Plain", list(_fields(function)))
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _shown(each.default)]
        for each in parameters
        if each.name != "self"
    ]


def _fields(kind):
    for name, field in kind.__pydantic_fields__.items():
        default = field.get_default(call_default_factory=True)
        yield (name, object) if field.is_required() else (name, object, default)


def _shown(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else "an object"


def members(kind):
    names = {
        name for base in kind.__mro__ if base.__module__.startswith(OURS) for name in vars(base)
    }
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        name: arguments(member) if inspect.isroutine(member) and callable(member) else None
        for name, member in found.items()
    }


def described(target):
    if inspect.ismodule(target):
        return {"arguments": [], "members": {}}
    own = members(target) if inspect.isclass(target) else {}
    return {"arguments": arguments(target), "members": own}


def names(package):
    module = importlib.import_module(package)
    return {name: described(getattr(module, name)) for name in module.__all__}


def attributes(policy):
    """What a policy has once it is made, which its class does not show."""
    options = {"delta": 0.05} if policy in ("alg3", "der3") else {}
    instance = "hotel:nights=2" if policy in ("lagrangian", "mean-field") else "two_prices"
    made = calendar_zoo.make_policy(policy, instance, **options)
    return [name for name in dir(made) if name[0] != "_"]


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: {
            (flag if flag[0] == "-" else f"argument {place}"): bool(each.required)
            for place, each in enumerate(command.params)
            for flag in each.opts
        }
        for name, command in commands.items()
    }


def customers(document, seed, **options):
    """Each step's demand for each item, over two episodes of offers that the seed picks."""
    env = gym.make("CalendarEnv-v0", instance=document, actions="multi-binary", **options)
    rng, asked = np.random.RandomState(seed), []
    for first in (seed, None):
        env.reset(seed=first)
        for _ in range(0, env.unwrapped.instance.periods, options.get("hold", 1)):
            info = env.step((rng.rand(env.action_space.n) < 0.6).astype(np.int8))[4]
            asked.append((info["sales"] + info["lost_demand"]).round(9).tolist())
    return asked


def _markets():
    kinds = ["independent", "scenarios", "customer", "shares", "table", "distributions"]
    made = [
        ce.scenarios.random_instance(kind, 2, 2, 4, 2, substitution, substitution == "static")
        for kind in kinds
        for substitution in ("static", "dynamic")
    ]
    stores = ["logit", "mixture", "rankings", "independent"]
    made += [ce.scenarios.store(9, 3, 1, 5, kind, substitution="dynamic") for kind in stores]
    documents = [ce.instance_to_dict(each) for each in made]
    laws = [
        {"family": "poisson", "mu": 3.5},
        {"family": "nbinom", "n": 0.5, "p": 0.001},
        {"family": "poisson", "mu": 400000},
        {"family": "gamma", "a": 2, "scale": 3},
        {"family": "lognorm", "s": 1},
        {"family": "scaled_binomial", "trials": 10, "probability": 0.3},
    ]
    segments = [{"arrival": 0.1 * k, "weights": [k, 1, 2, 3, 4, 5]} for k in range(1, 9)]
    items = [{"stock": 1e7, "prices": [2, 1]}] * 3
    return documents + [
        {"items": items, "phases": [{"periods": 6, "demand": kind, key: value}]}
        for kind, key, value in [
            ("distributions", "distributions", laws),
            ("shares", "segments", segments),
        ]
    ]


def _markets_with_options():
    """Pairs of an instance and the env's options: crowds, and then `truth` and `hold`."""
    crowds = [
        ce.scenarios.random_instance("crowd", 2, 2, 4, 2, substitution, substitution == "static")
        for substitution in ("static", "dynamic")
    ]
    crowds += [
        ce.scenarios.store(9, 3, 3, customers, "crowd", substitution="dynamic")
        for customers in (30, 90_000)
    ]
    documents = [ce.instance_to_dict(each) for each in crowds]
    for document, spread in zip(documents[:], (0.3, 2, 0.1, 0.5), strict=True):
        phases = [phase | {"spread": spread} for phase in document["phases"]]
        documents.append(document | {"phases": phases})
    found = [(each, {}) for each in documents]
    for source in (documents[1], documents[6], "markdown", "store:items=3:weeks=2:customers=4"):
        document = ce.instance_to_dict(ce.load_instance(source))
        truth = [ce.instance_to_dict(each) for each in ce.misforecast(source, 0.1, 3)]
        found += [(document, each) for each in ({"truth": truth}, {"truth": truth, "hold": 3})]
    return [*found, (documents[0], {"hold": 2})]


def _later_markets():
    """Networks, nests and `own_spread`."""
    items = [{"stock": 500, "prices": [5, 3]}] * 3
    nests = [{"products": [0, 1, 2, 3], "dissimilarity": 0.4}]
    plain = {"arrival": 0.9, "weights": [1, 2, 2, 3, 1, 4]}
    phases = [
        {"demand": "customer", "segments": [plain | {"nests": nests}]},
        {"demand": "shares", "segments": [plain | {"nests": nests}]},
        {"demand": "crowd", "segments": [plain | {"nests": nests, "arrival": 40}], "spread": 0.3},
        {"demand": "crowd", "segments": [plain | {"arrival": 40}], "own_spread": [0.2, 0, 0.7]},
    ]
    documents = [
        {"items": items, "phases": [phase | {"periods": 5}], "substitution": substitution}
        for phase in phases
        for substitution in ("static", "dynamic")
    ]
    networks = ("three_legs", "hotel:nights=3", "hub_and_spoke:periods=20")
    return documents + [ce.instance_to_dict(ce.load_instance(name)) for name in networks]


if __name__ == "__main__":
    surface = {
        "names": {package: names(package) for package in PACKAGES},
        "policies": {name: attributes(name) for name in calendar_zoo.policy_names()},
        "scenarios": ce.scenarios.scenario_names(),
        "flags": flags(),
        "spec": gym.make("CalendarEnv-v0", instance="two_prices").spec.to_json(),
        "customers": [
            {
                "instance": each,
                "options": options,
                "seeds": {seed: customers(each, seed, **options) for seed in (0, 1, 2**31)},
            }
            for each, options in [
                *((each, {}) for each in _markets() + _later_markets()),
                *_markets_with_options(),
            ]
        ],
    }
    print(json.dumps(surface, separators=(",", ":")))
