"""A class's results: each student's seasons are played again, so no score is taken on trust."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from calendar_env.env.single import CalendarEnv
from calendar_env.files.text import folded
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.problem.schema import fingerprint
from calendar_env.scenarios.catalog import named_scenario
from calendar_env.support.errors import InputError
from calendar_env.support.plotting import amount
from calendar_env.support.saving import PathLike
from calendar_zoo.benchmarks.tables import TextTable, percent
from calendar_zoo.plans.record import ratio_of
from calendar_zoo.teaching.debrief import Mistake, Step, expected_demand, referee_for
from calendar_zoo.teaching.hand_ins import GameKey, HandIn, read_hand_ins
from calendar_zoo.teaching.page import PLAYABLE, check_size
from calendar_zoo.teaching.rivals import rivals, truths_at

ROUNDING = 0.0006  # of a score that a line claims
STAGES = ("early in the season", "in mid-season", "late in the season")


class Student(NamedTuple):
    """Scores are shares of what the best seller earned from the same customers.

    Attributes:
        check: "replayed"; "corrected" if the line claimed otherwise; or "as reported" if the line
            has no choices.
    """

    name: str
    seasons: int
    calendar: float | None
    live: float | None
    check: str
    mistakes: tuple[tuple[str, float], ...] = ()  # each one's kind and cost


@dataclass(frozen=True)
class ClassResults:
    title: str
    students: tuple[Student, ...]  # the best first
    left_out: dict[int, str]  # why, by line number


class _Replay:
    def __init__(self, instance: Instance, seed: int, game: GameKey) -> None:
        check_size(instance)
        self._instance = instance if game.enforce_rules else without_rules(instance)
        self._seed, self._referee = seed, referee_for(self._instance, game.error)
        truth = truths_at(self._instance, game.error) or None
        self._env = CalendarEnv(
            self._instance, "multi-binary", truth=truth, enforce_rules=game.enforce_rules
        )
        best = rivals(instance, seed, game.error, game.enforce_rules, PLAYABLE)[-1]
        self._best = self._play(best.offers)[0]

    def _play(self, seasons: Sequence[Sequence[Offer]]) -> tuple[list[float], list[list[Step]]]:
        earned, steps = [0.0] * len(seasons), [list[Step]() for _ in seasons]
        for season, offers in enumerate(seasons):
            stock = self._env.reset(seed=None if season else self._seed)[1]["stock"].copy()
            for offer in self._instance.family.masks(offers):
                _, revenue, _, _, info = self._env.step(offer)
                steps[season].append(Step(stock, as_offer(info["offer"]), info["sales"].copy()))
                earned[season], stock = earned[season] + revenue, info["stock"].copy()
        return earned, steps

    def _kind(self, mistake: Mistake) -> str:
        instance, period = self._instance, mistake.period
        chosen, better = (
            expected_demand(instance, period, o).sum() for o in (mistake.chosen, mistake.better)
        )
        stage = STAGES[len(STAGES) * period // instance.periods]
        return f"{'Sold too cheaply' if chosen > better else 'Asked too much'} {stage}"

    def student(self, entry: HandIn) -> Student:
        listed, parts = self._instance.family.listed, [part for s in entry.choices for part in s]
        fits = all(
            len(part) == self._instance.periods and max(part) < len(listed) for part in parts
        )
        if not fits or entry.seasons > PLAYABLE:
            raise InputError("has choices that are not this game's")
        (calendar, _), (live, steps) = (
            self._play([[listed[number] for number in season] for season in seasons])
            for seasons in zip(*entry.choices, strict=True)
        )
        scores = [
            ratio_of(sum(earned), sum(self._best[: entry.seasons])) for earned in (calendar, live)
        ]
        claims = zip(scores, (entry.calendar, entry.live), strict=True)
        is_true = all(claim is None or abs(claim - score) < ROUNDING for score, claim in claims)
        mistakes = [
            (self._kind(m), m.cost) for season in steps for m in self._referee.mistakes(season)
        ]
        check = "replayed" if is_true else "corrected"
        return Student(entry.name, entry.seasons, scores[0], scores[1], check, tuple(mistakes))


def _instance_of(game: GameKey, given: Instance | None) -> Instance:
    """A line may name a scenario, but never a file to open."""
    try:
        instance = given or named_scenario(game.shop)
    except InputError:
        instance = None
    if instance is None or fingerprint(instance)[:8] != game.fingerprint:
        other = f", which is not {given.name!r}" if given else ""
        raise InputError(
            f"--instance: name the file of the game that was played, {game.shop!r:.60}{other}"
        )
    return instance


def class_results(path: PathLike, instance: Instance | None = None) -> ClassResults:
    """The game is the one that most lines are from. Of a student's lines, the longest counts."""
    entries, left_out = read_hand_ins(path)
    title, seed = Counter((entry.title, entry.seed) for entry in entries).most_common(1)[0][0]
    games = Counter(e.game for e in entries if e.game and (e.title, e.seed) == (title, seed))
    game = games.most_common(1)[0][0] if games else None
    replay = _Replay(_instance_of(game, instance), seed, game) if game else None
    students: dict[object, tuple[int, Student]] = {}
    for entry in sorted(entries, key=lambda entry: (entry.game is None, -entry.seasons)):
        who = entry[1:] if entry.name == "no name" else folded(entry.name)
        try:
            if (entry.title, entry.seed) != (title, seed) or entry.game not in (None, game):
                raise InputError(f"is from another game, of seed {entry.seed}")
            if who in students:
                raise InputError(f"repeats the student of line {students[who][0]}")
            reported = Student(entry.name, entry.seasons, entry.calendar, entry.live, "as reported")
            students[who] = entry.line, replay.student(entry) if replay and entry.game else reported
        except InputError as fault:
            left_out[entry.line] = f"{fault} ({entry.name:.60})"
    ranked = sorted(
        (student for _, student in students.values()), key=lambda s: (-(s.live or 0), s.name)
    )
    return ClassResults(f"{title}, seed {seed}", tuple(ranked), dict(sorted(left_out.items())))


def _leaderboard(results: ClassResults) -> TextTable:
    rows = [
        [str(place), s.name, s.check, str(s.seasons), percent(s.calendar, 1), percent(s.live, 1)]
        for place, s in enumerate(results.students, start=1)
    ]
    notes = [
        "A score is a share of what the best seller earned from the same customers. One season is "
        "mostly luck, so compare students who played equally many.",
        *(f"Line {line} was left out: it {reason}." for line, reason in results.left_out.items()),
    ]
    header = ["Place", "Student", "Score is", "Seasons", "Calendar", "As they went"]
    return TextTable(f"Leaderboard: {results.title}", header, rows, notes, 3)


def _calendars_against_play(results: ClassResults) -> TextTable:
    pairs = [
        (s.calendar, s.live)
        for s in results.students
        if s.calendar is not None and s.live is not None
    ]
    rows = [
        [
            name,
            percent(fmean(p[k] for p in pairs), 1),
            str(sum(p[k] > p[1 - k] + 1e-9 for p in pairs)),
        ]
        for k, name in enumerate(["With a calendar", "As they went"])
        if pairs
    ]
    header = ["Way of pricing", "Mean score", "Students who did better so"]
    return TextTable("Calendars against dynamic play", header, rows, [], 1)


def _commonest_mistakes(results: ClassResults) -> TextTable:
    makers = Counter(kind for s in results.students for kind in sorted({k for k, _ in s.mistakes}))
    rows = []
    for kind, students in makers.most_common():
        costs = [cost for s in results.students for other, cost in s.mistakes if other == kind]
        rows.append([kind, str(students), str(len(costs)), amount(round(fmean(costs), 2))])
    note = (
        "Each choice is judged by what the student knew then. Lines with no choices are not judged."
    )
    return TextTable(
        "The commonest mistakes", ["Mistake", "Students", "Times", "Mean cost"], rows, [note], 1
    )


def class_tables(results: ClassResults) -> list[TextTable]:
    return [
        table(results) for table in (_leaderboard, _calendars_against_play, _commonest_mistakes)
    ]
