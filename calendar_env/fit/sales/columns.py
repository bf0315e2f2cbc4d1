"""Which of a sales table's columns is which."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from calendar_env.files.text import folded
from calendar_env.support.errors import InputError, suggestion

# Each role's usual names, from the surest to the loosest.
USUAL_NAMES = {
    "date": [
        r"(.* )?week (ending|ended|end|starting|start|beginning|commencing|of)( date)?",
        r"(sales? |order |transaction |invoice |week )?date|day|ds|datum|fecha|data",
        r"(iso |year |fiscal )?(week|wk)( (no|nr|num|number|id))?|woche|kw|semaine|semana|period"
        r"|year ?week|yy(yy)?ww",
        r"(year |fiscal )?month|monat|mois|mes|timestamp|date ?time",
        r"(created|placed|ordered|sold) (at|on)",
        r".*\bdate\b.*",
        r".*\b(yr|year) (wk|week)\b.*",
        r"time|dates|weeks|months|year month",
    ],
    "price": [
        r"((unit|own|shelf|selling|sell|sale|sales|retail|avg|average) )*prices?( per unit| each)?",
        r"asp( current year)?|preis|prix|precio|prezzo|preço|prijs",
        r"(?!.*(rival|comp|other|list|regular|base|cost|total|purchase)).*\bprice\b.*",
    ],
    "units": [
        r"(total )?(units|quantity|quantities|qty|volume)( sold)?|unit sales"
        r"|(sales|sold) (units|qty|quantity|volume)",
        r"total .+ and .+ units|units? total|sold|demand|move"
        r"|menge|absatz|quantité|cantidad|unidades|aantal",
        r"(.* )?(units|quantity|qty)( sold)?",
        r"(pieces|pcs|stück|stueck)( sold)?|items sold",
    ],
    "revenue": [
        r"((net|total|gross|sales) )?(revenue|turnover|takings)|umsatz|omzet|ingresos"
        r"|(net |total )?sales (value|amount)|(dollar|net|value) sales",
        r"(total )?sales|(line )?(total|amount)|total (price|amount)|(weekly|monthly) sales",
    ],
    "stockout": [r"(is )?(stock ?outs?|out of stock|oos|sold ?out)( flag)?"],
    "on_hand": [
        r"((closing|ending|end) )?(stock|inventory)( (on hand|level|left))?|(units |qty )?on hand"
    ],
    "year": [r"(fiscal |iso )?year|jahr", r"calendar year|fy"],
    "discount": [r"(discount|markdown|rabatt|remise)( (rate|pct|percent|percentage|amount))?"],
    "cost": [r"unit cost|cost (price|per unit)|purchase price", r"(total )?costs?|cogs"],
    "receipt": [r"(receipt|invoice|transaction|order|ticket|basket|bon) ?(id|no|nr|number)?"],
}
SERIES_NAMES = (
    r"(series|sku|upc|ean|item|product|article|artikel|produkt|produit|brand|store|shop|outlet"
    r"|location|market|region|geography|channel|type|name)( (id|name|code|no|number))?"
)
FEATURE_NAMES = (
    r"((on|is|in) ?)?(display|deal|feat|feature|promo|promotion|holiday)s?( flag)?"
    r"|(rival|competitor|comp)s? price"
)
PRICE_WORDS = (
    r"price|avg|average|per|unit|item|product|line|lineitem|room|night|sell|paid|net|final"
)
PLACE_NAMES = r"(store|shop|outlet|location|market|region|geography|channel)( \w+)?"
# Words that a column must have in its name, for advice to propose it in that role.
ROLE_WORDS = {
    "price": r"pri[cx]|preis|pre[cçz]|prijs|rate|fare|tariff|adr|asp|\bp\b",
    "revenue": r"revenue|takings|turnover|sales|amount|total|value|spend|income|umsatz",
    "units": r"unit|qty|quant|sold|count|volume|sales|demand|pieces|orders|nights|\bq\b",
}
ROWS = "rows"  # in place of a column of units: each row is one
NEEDED = ("date", "price", "units")
NAMED_ROLES = (*NEEDED, "stockout", "group", "revenue", "discount", "cost")


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named. Any other is recognised by its usual names."""

    date: str | None = None
    price: str | None = None
    units: str | None = None
    stockout: str | None = None
    group: str | None = None
    by: Sequence[str] | None = None
    features: Sequence[str] | None = None
    revenue: str | None = None
    discount: str | None = None
    cost: str | None = None
    shelf: str | None = None
    receipt: str | None = None


@dataclass(frozen=True)
class Columns:
    """Places in `header`. The roles in `guessed` were recognised, and not named by the user."""

    header: list[str]
    roles: dict[str, int]
    by: list[int]
    features: list[int]
    guessed: frozenset[str] = frozenset()
    counts_rows: bool = False  # there is no column of units, as each row is one
    by_line: bool = False  # price and units are of an order's line, and other money is not

    @property
    def used(self) -> list[int]:
        return sorted({*self.roles.values(), *self.by, *self.features})

    @property
    def passed_over(self) -> list[str]:
        return [name for place, name in enumerate(self.header) if name and place not in self.used]

    def describe(self) -> str:
        named = [(role, [place]) for role, place in self.roles.items()]
        named += [("series by", self.by), ("features", self.features)]
        return "; ".join(
            f"{role}: {', '.join(self.header[place] for place in places)}"
            for role, places in named
            if places
        )


class MissingColumnError(InputError):
    def __init__(
        self, role: str, header: list[str], near: list[int], cause: str, choices: str
    ) -> None:
        super().__init__(f"{cause}; name one of {choices:.400} with --{role}")
        self.role, self.cause, self.ambiguous = role, cause, bool(near)
        self.header = header
        self.candidates = [header[place] for place in near] or named_like(role, header)
        if role == "units" and not near:  # any other may do, if it falls with the price
            self.candidates += [name for name in header if name and name not in self.candidates]


def _words(name: str) -> str:
    """ "UnitPrice (EUR)" and "unit_price" are both "unit price"."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID$)", " ", name))
    return " ".join(re.sub(r"[\W_]+", " ", folded(name)).split())


def find_named(header: list[str], name: str, flag: str) -> int:
    for spelling in (str.strip, folded, _words):
        places = [place for place, cell in enumerate(header) if spelling(cell) == spelling(name)]
        if len(places) > 1:
            raise InputError(
                f"{flag}: {len(places)} columns are named {name!r}; rename all but one"
            )
        if places:
            return places[0]
    raise InputError(
        f"{flag}: there is no column {name!r}; {suggestion(name, filter(None, header))}"
    )


def _matching(header: list[str], pattern: str, taken: set[int]) -> list[int]:
    fits = (
        re.fullmatch(pattern, _words(name)) or re.fullmatch(pattern, _words(name.lower()))
        for name in header
    )
    return [place for place, match in enumerate(fits) if match and place not in taken]


def _line_word(header: list[str], roles: dict[str, int]) -> str:
    """In an export of orders, the word that marks a line's columns off from the whole order's."""
    names = [_words(header[roles[role]]) for role in ("price", "units") if role in roles]
    marks = {match[0] if (match := re.match(r"line ?items? ", name)) else "" for name in names}
    return marks.pop() if len(marks) == 1 and len(names) == 2 else ""


def is_odd_price(name: str) -> bool:
    """Whether a column was taken for the price only because its name has that word in it."""
    usual = any(re.fullmatch(usual_name, _words(name)) for usual_name in USUAL_NAMES["price"][:-1])
    return not usual and not all(re.fullmatch(PRICE_WORDS, word) for word in _words(name).split())


def is_place(name: str) -> bool:
    """Whether a column says where goods were sold, and not which goods."""
    return bool(_matching([name], PLACE_NAMES, set()))


def named_like(role: str, header: list[str]) -> list[str]:
    """The columns whose names speak of this role. Any column may hold dates or stock-outs."""
    others = r"\b(cost|year|id|code)\b" if role in ROLE_WORDS else r"$^"
    return [
        name
        for name in filter(None, header)
        if re.search(ROLE_WORDS.get(role, ""), _words(name)) and not re.search(others, _words(name))
    ]


def series_columns(header: list[str]) -> list[str]:
    return [header[place] for place in _matching(header, SERIES_NAMES, set())]


def find_columns(
    cells: Sequence[object], wanted: Wanted, needed: Sequence[str] = NEEDED
) -> Columns:
    """Raises `InputError` if `cells` is not a header with all that is `needed`."""
    header = ["" if cell is None else str(cell).strip() for cell in cells]
    counts_rows = wanted.units == ROWS and ROWS not in map(folded, header)
    roles = {
        role: find_named(header, name, f"--{role}")
        for role in (*NAMED_ROLES, "receipt")
        if (name := getattr(wanted, role)) is not None and not (role == "units" and counts_rows)
    }
    if wanted.shelf is not None:
        roles["shelf"] = find_named(header, wanted.shelf, "--rivals-by")
    by = [find_named(header, name, "--by") for name in wanted.by or ()]
    features = [find_named(header, name, "--feature") for name in wanted.features or ()]
    named = (
        [place for role, place in roles.items() if role not in ("group", "shelf")] + by + features
    )
    if twice := [place for place in named if named.count(place) > 1]:
        raise InputError(f"the column {header[twice[0]]!r} is given two roles")
    taken = {*named, *(place for role, place in roles.items() if role != "shelf")}
    candidates: dict[str, list[int]] = {}
    for role, patterns in USUAL_NAMES.items():
        matches = next(
            filter(None, (_matching(header, pattern, taken) for pattern in patterns)), []
        )
        matches = [] if role == "units" and counts_rows else matches
        if role in ("revenue", "discount") and (word := _line_word(header, roles)):
            matches = _matching(
                [
                    (_words(name).removeprefix(word) if _words(name).startswith(word) else "")
                    for name in header
                ],
                "|".join(patterns),
                taken,
            )
        candidates[role] = matches
        if role not in roles and len(matches) == 1:
            roles[role] = matches[0]
            taken.add(matches[0])
    # "Sales" are units, unless another column is.
    bare = [place for place in _matching(header, "sales", set()) if place not in named]
    if "units" not in roles and not candidates["units"] and len(bare) == 1 and not counts_rows:
        roles = {role: place for role, place in roles.items() if place != bare[0]} | {
            "units": bare[0]
        }
        if len(other := _matching(header, USUAL_NAMES["revenue"][0], set(bare))) == 1:
            roles.setdefault("revenue", other[0])
    # A table that was saved with its dates as the index has no name over them.
    has_sales = len(roles.keys() & {"price", "units", "revenue"}) > 1
    if "date" not in roles and not candidates["date"] and has_sales and not header[0]:
        roles["date"] = 0
    for role in [*needed, "stockout", "year"]:
        derived = (
            role in ("price", "units")
            and len(roles.keys() & {"price", "units", "revenue"}) + counts_rows > 1
        )
        if role not in roles and (candidates[role] or (role in needed and not derived)):
            choices = ", ".join(
                repr(header[place]) for place in candidates[role] or range(len(header))
            )
            cause = "several columns could be" if candidates[role] else "no column looks like"
            raise MissingColumnError(role, header, candidates[role], f"{cause} the {role}", choices)
    if roles.keys() >= {"price", "units"} and "discount" not in roles and wanted.revenue is None:
        roles.pop("revenue", None)  # it would say nothing new
    if "stockout" in roles:
        roles.pop("on_hand", None)
    if wanted.by is None:
        by = _matching(header, SERIES_NAMES, taken)
    if wanted.features is None:
        features = _matching(header, FEATURE_NAMES, taken)
    guessed = frozenset(role for role in roles if getattr(wanted, role, None) is None)
    by_line = bool(_line_word(header, roles))
    return Columns(header, roles, by, features, guessed, counts_rows, by_line)
