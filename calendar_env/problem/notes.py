"""Notes: what a reader of a plan or a table should know. Code goes by a note's kind alone."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any, Self

MOST_NAMED = 5


class NoteKind(StrEnum):
    REMARK = "remark"
    TECHNICAL = "technical"  # for an analyst, and left off a merchant's summary
    ASSUMED_STOCK = "assumed stock"  # it goes when stock is given
    NO_COST = "no cost"  # it goes when costs are given
    RIVALS_SEEN = "rivals seen"  # it comes before any figure
    CARRY_OVER = "carry-over"  # it makes a gain doubtful
    CHANCE_CAPPED = "chance capped"


WORDING = {
    NoteKind.ASSUMED_STOCK: "stock was assumed to be replenished, as none was given",
    NoteKind.NO_COST: "no cost was given, so it is planned as if it cost nothing",
    NoteKind.RIVALS_SEEN: (
        "these series take each other's customers, so a price cut wins fewer new sales than this "
        "shows, and a promised gain may be a loss; fit again with --rivals, or with --rivals-by "
        "COLUMN if there are several shelves"
    ),
    NoteKind.CARRY_OVER: (
        "last week's price affects demand, as in a dip after a promotion, and that is not planned "
        "for: each price is valued as if it had been held"
    ),
    NoteKind.CHANCE_CAPPED: (
        "a chance had to stop at 1, so the higher levels bring less demand than they should"
    ),
}
# Formats 1 to 3 store only a note's text. These phrases are what those releases wrote, for good.
_STORED_PHRASES = {
    NoteKind.ASSUMED_STOCK: "stock was assumed",
    NoteKind.NO_COST: "no cost was given, so it is planned as if it cost nothing",
    NoteKind.RIVALS_SEEN: "these series take each other's customers",
    NoteKind.CARRY_OVER: "price affects demand, as in a dip after a promotion",
    NoteKind.CHANCE_CAPPED: "a chance had to stop at 1",
}


def listed(names: Sequence[str]) -> str:
    """The first few, and a count of the rest."""
    first, more = ", ".join(names[:MOST_NAMED]), len(names) - MOST_NAMED
    return f"{first} and {more:,} more" if more > 0 else first


class Note(str):
    """A sentence with a kind. It is a `str`, as notes have always been to users' programs.

    Attributes:
        names_items: Whether it already says which items it is about.
    """

    kind: NoteKind
    names_items: bool

    def __new__(cls, text: str, kind: str = NoteKind.REMARK, names_items: bool = False) -> Self:
        note = super().__new__(cls, text)
        note.kind, note.names_items = NoteKind(kind), names_items
        return note

    @classmethod
    def of(cls, kind: NoteKind) -> Self:
        return cls(WORDING[kind], kind)

    def reworded(self, text: str) -> "Note":
        return Note(text, self.kind, self.names_items)

    def about(self, names: Sequence[str]) -> "Note":
        """The same, saying which items it is about."""
        if self.names_items or self.kind is NoteKind.RIVALS_SEEN:
            return self
        if self.kind is NoteKind.ASSUMED_STOCK:
            return Note(f"{self} ({listed(names)})", self.kind, names_items=True)
        return Note(f"{listed(names)}: {self}", self.kind, names_items=True)


def kind_of_note(note: str) -> NoteKind:
    return note.kind if isinstance(note, Note) else NoteKind.REMARK


def has_note(notes: Iterable[str], kind: NoteKind) -> bool:
    return kind in map(kind_of_note, notes)


def without_notes(notes: Iterable[Note], kind: NoteKind) -> tuple[Note, ...]:
    return tuple(note for note in notes if note.kind is not kind)


def read_note(stored: str, item_names: Iterable[str]) -> Note:
    """From a note, or from bare text as a file may hold it."""
    if isinstance(stored, Note):
        return stored
    kinds = (kind for kind, phrase in _STORED_PHRASES.items() if phrase in stored)
    names_items = stored.startswith(tuple(f"{name}: " for name in item_names))
    return Note(stored, next(kinds, NoteKind.REMARK), names_items)


def stored_note(note: Note) -> str | dict[str, Any]:
    """Bare text where that gives the kind back, so that older releases can read the file."""
    if read_note(str(note), ()).kind is note.kind:
        return str(note)
    return {"text": str(note), "kind": note.kind.value}
