"""Read a formula in lme4's notation. It is parsed, and never evaluated."""

from __future__ import annotations

import re
from dataclasses import dataclass

MOST_CHARACTERS, MOST_TERMS, MOST_PARENTHESES = 1000, 64, 50
_NAME = r"[^\W\d][\w.]*"
_RULE = (
    "A formula holds only column names, 0, 1, parentheses and ~ + : * | ||, as in "
    '"value ~ waveform + (1 + waveform | subject)".'
)

Term = tuple[str, ...]
"""The columns that are multiplied. The intercept has none."""


@dataclass(frozen=True)
class Random:
    """Terms that vary over the levels of `group`."""

    terms: list[Term]
    group: Term
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """A model's response, and its fixed and random terms."""

    response: str
    fixed: list[Term]
    random: list[Random]

    @property
    def predictors(self) -> list[str]:
        """The columns of the fixed terms and the slopes."""
        terms = [*self.fixed, *(term for part in self.random for term in part.terms)]
        return list(dict.fromkeys(name for term in terms for name in term))

    @property
    def columns(self) -> list[str]:
        """Every column to the right of the tilde."""
        groups = [name for part in self.random for name in part.group]
        return list(dict.fromkeys([*self.predictors, *groups]))


def parse(text: str) -> Formula:
    """Read a formula, or raise ``ValueError`` with the cause."""
    if len(text) > MOST_CHARACTERS or text.count("(") > MOST_PARENTHESES:
        raise ValueError(
            f"A formula may have {MOST_CHARACTERS} characters and {MOST_PARENTHESES} pairs of "
            "parentheses. Shorten it."
        )
    parser = _Parser(re.findall(rf"{_NAME}|\d+|\|\||\S", text))
    response = parser.name()
    parser.expect("~")
    fixed = parser.model(top=True)
    parser.expect("")
    formula = Formula(response, fixed, parser.random)
    if not formula.random:
        raise ValueError("The formula has no random term. Add one, such as (1 | subject).")
    if not fixed or not all(part.terms for part in formula.random):
        raise ValueError("A part of the formula holds only 0. Write 1 for an intercept.")
    if response in formula.columns:
        raise ValueError(f"{response!r} is on both sides of the formula. Remove it on the right.")
    slopes = [
        (frozenset(part.group), frozenset(term)) for part in formula.random for term in part.terms
    ]
    if len(set(slopes)) < len(slopes):
        raise ValueError(
            "The formula has a random term twice. Each has an intercept unless it starts with 0 +."
        )
    return formula


class _Parser:
    """Recursive descent, in which : binds tighter than *, and * tighter than +."""

    def __init__(self, tokens: list[str]) -> None:
        self.tokens = [*tokens, ""]
        self.random: list[Random] = []

    def refusal(self) -> ValueError:
        found = f"cannot have {self.tokens[0]!r} there" if self.tokens[0] else "ends too early"
        return ValueError(f"The formula {found}. {_RULE}")

    def take(self, token: str) -> bool:
        if found := self.tokens[0] == token:
            del self.tokens[0]
        return found

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.refusal()

    def name(self) -> str:
        if not re.fullmatch(_NAME, self.tokens[0]):
            raise self.refusal()
        return self.tokens.pop(0)

    def model(self, top: bool = False) -> list[Term]:
        """Read a sum, which has an intercept unless it says 0."""
        terms: list[Term] = []
        intercept = True
        while True:
            if self.tokens[0] in ("0", "1"):
                intercept = self.tokens.pop(0) == "1"
            elif top and self.at_random_term():
                self.random.append(self.random_term())
            else:
                terms = _distinct(terms + self.product())
            if not self.take("+"):
                return sorted([(), *terms] if intercept else terms, key=len)

    def at_random_term(self) -> bool:
        depth = 0
        for token in self.tokens:
            depth += (token == "(") - (token == ")")
            if depth <= 0 or token in ("|", "||"):
                break
        return depth == 1 and token in ("|", "||")

    def random_term(self) -> Random:
        self.expect("(")
        terms = self.model()
        correlated = not self.take("||")
        if correlated:
            self.expect("|")
        group = [self.name()]
        while self.take(":"):
            group.append(self.name())
        self.expect(")")
        return Random(terms, tuple(dict.fromkeys(group)), correlated)

    def product(self) -> list[Term]:
        terms = self.interaction()
        while self.take("*"):
            other = self.interaction()
            terms = _distinct(terms + other + _crossed(terms, other))
        return terms

    def interaction(self) -> list[Term]:
        terms = self.atom()
        while self.take(":"):
            terms = _distinct(_crossed(terms, self.atom()))
        return terms

    def atom(self) -> list[Term]:
        if not self.take("("):
            return [(self.name(),)]
        terms = self.product()
        while self.take("+"):
            terms = _distinct(terms + self.product())
        self.expect(")")
        return terms


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return [tuple(dict.fromkeys(a + b)) for a in left for b in right]


def _distinct(terms: list[Term]) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    if len(found) > MOST_TERMS:
        raise ValueError(f"The formula has over {MOST_TERMS} terms. Remove some interactions.")
    return list(found.values())
