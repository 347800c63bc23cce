"""The two places where a query reaches Flink otherwise than it was written. Neither moves a token to another line."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from .tokens import Token

_TEXT_TYPES = ("string", "varchar", "char", "character", "bytes", "binary", "varbinary")


def empty_as_null(tokens: Sequence[Token], columns: Collection[str]) -> list[Token]:
    """A CAST of one of the catalog's `columns` gives NULL for an empty cell, where Flink would fail."""
    result = list(tokens)
    places = [at for at, token in enumerate(tokens) if token.kind != "blank"]
    for index, at in enumerate(places):
        match [tokens[place] for place in places[index : index + 7]] if tokens[at].is_keyword("cast") else []:
            case [_, Token(sql="("), column, Token(word="as"), target, *_]:
                operand = [column]
            case [_, Token(sql="("), table, Token(sql=".") as dot, column, Token(word="as"), target]:
                operand = [table, dot, column]
            case _:
                continue
        if column.kind == "name" and column.name in columns and target.word not in _TEXT_TYPES:
            # Not NULLIF, since the query may have given the name to a number meanwhile.
            is_empty = f"CAST({''.join(token.sql for token in operand)} AS STRING) = ''"
            opening, end = places[index + 1], places[index + 2 + len(operand)]
            result[opening] = replace(tokens[opening], sql=f"(CASE WHEN {is_empty} THEN NULL ELSE ")
            result[end] = replace(tokens[end], sql=" END AS")
    return result


def own_time_places(tokens: Sequence[Token]) -> list[int]:
    """Where `time` stands in DESCRIPTOR(`time`)."""
    places = [at for at, token in enumerate(tokens) if token.kind != "blank"]
    return [
        third
        for first, second, third in zip(places, places[1:], places[2:], strict=False)
        if [tokens[at].word for at in (first, second, third)] == ["descriptor", "(", "time"]
    ]


def by_rowtime(tokens: Sequence[Token]) -> list[Token]:
    """With DESCRIPTOR(rowtime) for DESCRIPTOR(`time`), for views whose `rowtime` is not shifted."""
    places = own_time_places(tokens)
    return [replace(token, sql="rowtime") if at in places else token for at, token in enumerate(tokens)]
