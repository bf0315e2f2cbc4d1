"""Code goes by a note's kind and by what a policy declares, never by words."""

import dataclasses
import pickle

import pytest
from helpers import ROOT, json_of

import calendar_env as ce
from calendar_env.problem import features, notes
from calendar_env.problem.notes import Note, NoteKind
from calendar_zoo import make_policy, plan
from calendar_zoo.plans.text import first_warnings, other_notes
from calendar_zoo.registry import POLICIES

RELEASED = ROOT / "tests" / "formats" / "0.3.0"


def test_released_notes_get_their_kinds_and_are_saved_as_they_were():
    dip, rivals = ce.load_instance(RELEASED / "dip"), ce.load_instance(RELEASED / "rivals")
    assert {NoteKind.CARRY_OVER, NoteKind.ASSUMED_STOCK} <= {note.kind for note in dip.notes}
    assert rivals.notes[0].kind is NoteKind.RIVALS_SEEN
    assert NoteKind.ASSUMED_STOCK not in {note.kind for note in dip.with_stock(9).notes}
    assert ce.instance_to_dict(dip)["format"] == 3


def test_a_reworded_note_does_the_same(monkeypatch, tmp_path):
    monkeypatch.setitem(notes.WORDING, NoteKind.RIVALS_SEEN, "die Marken konkurrieren")
    remark = "LP records come in a new format"
    given = (Note.of(NoteKind.RIVALS_SEEN), remark)
    instance = dataclasses.replace(ce.load_instance("two_prices"), notes=given)
    ce.save_instance(instance, tmp_path / "shop.toml")
    for copy in (ce.load_instance(tmp_path / "shop.toml"), pickle.loads(pickle.dumps(instance))):
        made = plan(copy)
        assert first_warnings(made) == ["Warning: die Marken konkurrieren."]
        assert other_notes(made, technical=False) == [f"Note: {remark}."]


def test_a_new_feature_is_refused_by_every_built_in_but_not_by_a_users_policy(monkeypatch):
    moonlit = features.Feature(
        "moonlight", lambda instance: True, "needs daylight, and {} has none"
    )
    monkeypatch.setattr(features, "FEATURES", (moonlit,))
    for name in POLICIES:
        with pytest.raises(
            ce.NotApplicableError, match="needs daylight, and 'two_prices' has none"
        ):
            make_policy(name, "two_prices")
    assert ce.StaticPolicy("two_prices", [[0]] * 3).calendar == ((0,),) * 3


@pytest.mark.parametrize("source", ["hotel:nights=2:rooms=2", "small-gap-1-5-0.6:periods=3"])
def test_the_list_says_what_is_refused(source):
    present = {feature.title for feature in features.features_of(ce.load_instance(source))}
    for entry in json_of("list")["policies"]:
        options = {"delta": 0.05} if entry["name"] in ("alg3", "der3") else {}
        if present & set(entry["refuses"]):
            with pytest.raises(ce.NotApplicableError):
                make_policy(entry["name"], source, **options)
        else:
            make_policy(entry["name"], source, **options)
