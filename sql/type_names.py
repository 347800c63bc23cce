"""Makes types match in any letter case, by giving each one spelling in the catalog's rows and in all queries."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ..inference.kinds import type_key
from .tokens import Token, literal

_A_TYPE = r"(?:\w+ \. )?(?:type|container_type|new_container_type)"
_TYPES = r"(?:\w+ \. )?(?:packed_in|surely_in|maybe_in|beside)"
_EQUALS = r"(?:=|<>|!=|is (?:not )?distinct from)"
# In these, a quote stands for a text.
_COMPARISON = re.compile(
    rf"(?<!\S)(?:{_A_TYPE} {_EQUALS} '(?! \|)|(?<!\| )' {_EQUALS} {_A_TYPE}(?!\S)"
    rf"|{_A_TYPE} (?:not )?in \( '(?: , ')* \)|array_contains \( {_TYPES} , ' \))"
)


class TypeNames:
    """A type is spelled as in the catalog, or else as in the first query that names it."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self._by_key = {type_key(name): name for name in sorted(filter(None, known))}

    def spelled(self, name: str) -> str:
        return self._by_key.get(type_key(name), name)

    def in_statement(self, tokens: list[Token]) -> list[Token]:
        """With each text that is compared with a type in that type's spelling."""
        places = [place for place, token in enumerate(tokens) if token.kind != "blank"]
        words = ("'" if isinstance(tokens[place].value, str) else tokens[place].word for place in places)
        shape, tokens = " ".join(re.sub(r"\s", "_", word) or "0" for word in words), list(tokens)
        for comparison in _COMPARISON.finditer(shape):
            first = shape.count(" ", 0, comparison.start())
            for place in places[first : first + len(comparison[0].split())]:
                if isinstance(name := (token := tokens[place]).value, str):
                    spelling = self._by_key.setdefault(type_key(name), name)
                    if spelling != name:
                        tokens[place] = replace(token, sql=literal(spelling), value=spelling, written=token.sql)
        return tokens
