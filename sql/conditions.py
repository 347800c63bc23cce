"""What a query's conditions imply, read from their parse trees. What is not recognised implies nothing.

The trees are sqlglot's, since queries are chosen before any JVM runs. They are only looked at: Flink gets the text.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain

import pyarrow.compute as pc
from sqlglot import exp, parse_one
from sqlglot.errors import SqlglotError

from ..inference.kinds import KINDS
from .global_view import GlobalView
from .interest import Interest
from .query import Query
from .tokens import Token, closing, solid, split

# What ends an expression in Flink's clauses, some of which sqlglot does not know.
_CLAUSES = ("select", "from", "where", "on", "having", "as", "group", "order", "join", "left", "union", "window", ",")
_ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE)
_COMPARISONS = (*_ORDERINGS, exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ)
_OPPOSITE = {exp.GT: exp.LTE, exp.GTE: exp.LT, exp.LT: exp.GTE, exp.LTE: exp.GT, exp.EQ: exp.NEQ, exp.NEQ: exp.EQ}
_OPERATORS: dict[type, Callable[..., pc.Expression]] = {
    exp.GT: operator.gt,
    exp.GTE: operator.ge,
    exp.LT: operator.lt,
    exp.LTE: operator.le,
    exp.EQ: operator.eq,
}
_SILENCE_NUMBERS = ("silent_s", "previous_s", "read_count")
# The column of a view that has one of a few texts.
_TEXTS: dict[str, tuple[str, Sequence[str], str]] = {
    "events": ("kind", KINDS, ""),
    "status": ("kind", KINDS, ""),
    "passes": ("direction", ("in", "out", ""), ""),
}
_WRITTEN_OFF = "an object at no reader is written off after {:,} seconds; give a longer --retention"

Line = tuple[float, float]
"""The slope and the intercept of an expression that is linear in `temp`."""


def of_view(view: GlobalView) -> Interest:
    """The interest of a global view, narrowed by all that its condition cannot hold without."""
    interest, named = Interest(), list(_expressions(view.select))
    for condition, columns in _resolved(view):
        named += columns
        if condition is not None:
            named.append(condition)
            interest = _both(interest, _implied(condition))
    return _naming(interest, named)


def needed_by(view: GlobalView) -> Interest:
    """The same, but with only the limits and neighbours that the condition itself names."""
    conditions = [condition for condition, _ in _resolved(view) if condition is not None]
    return _naming(of_view(view), conditions)


def of_statements(statements: Sequence[Sequence[Token]]) -> Interest:
    """An interest in all objects, with the temperature limits and neighbours that these statements name."""
    return _naming(Interest(), list(chain(*map(_expressions, statements))))


def silences_for(queries: Sequence[Query]) -> pc.Expression:
    """A filter that passes every row of `silences` which one of these queries can need.

    Each stored object has such rows, and each row that goes from Python to SQL is converted on its own.
    """
    wanted = pc.scalar(False)
    for query in queries:
        tokens = chain(*query.statements, query.view.select if query.view else ())
        if uses := sum(token.word == "silences" for token in tokens):
            source, where = _filtered(query.statements[-1])
            wanted |= _silence_test(where) if source == "silences" and uses == 1 else pc.scalar(True)
    return wanted


def _silence_test(node: exp.Expr) -> pc.Expression:
    """True wherever the condition is, and perhaps elsewhere."""
    node = node.unnest()
    if isinstance(node, exp.And | exp.Or):
        return reduce(operator.and_ if isinstance(node, exp.And) else operator.or_, map(_silence_test, node.flatten()))
    if _is_column(node, "audible"):
        return pc.field("audible")
    if type(node) in _OPERATORS and (limit := _number(node.expression)) is not None and abs(limit) < 2**31:
        for column in _SILENCE_NUMBERS:
            if _is_column(node.this, column):
                # SQL's decimals are exact, where 1.1 * 3600 here is not.
                return _OPERATORS[type(node)](pc.field(column), round(limit, 6))
    return pc.scalar(True)


def why_never(query: Query, retention_s: int | None = None) -> str:
    """Why the query can have no row, whatever the data, or "" if it may have."""
    view, texts = query.view, {name: known for name, known in _TEXTS.items() if name in query.words}
    if view is not None:
        phases = "start", "during", "end", "left" if view.limit_ms is None else "due"
        limit = "without" if view.limit_ms is None else "with"
        texts[view.name.strip("`")] = "phase", phases, f" in a global view {limit} LONGER THAN"
    source, where = _filtered(query.statements[-1])
    if source in texts:
        column, possible, place = texts[source]
        if (wanted := _values(where, column)) is not None and wanted.isdisjoint(possible):
            return f"no row meets its test of {column}, which{place} is one of {_listed(possible)}"
    if source == "silences" and source in query.words and retention_s is not None:
        terms = where.flatten() if isinstance(where, exp.And) else [where]
        if any((_lower_bound(term, True, "silent_s") or 0) > retention_s for term in terms):
            return _WRITTEN_OFF.format(retention_s)
    return "" if view is None else _why_never_due(view, retention_s)


def _filtered(statement: Sequence[Token]) -> tuple[str, exp.Expr]:
    """The view and the condition of a SELECT that only filters one. Of any other the view is ""."""
    select = _parsed(statement)
    if isinstance(select, exp.Select) and not (select.ctes or select.args.get("joins") or select.args.get("match")):
        source, where = select.args.get("from_"), select.args.get("where")
        if source and where and isinstance(source.this, exp.Table) and not source.this.alias_column_names:
            return source.this.name, where.this.unnest()
    return "", exp.true()


def _why_never_due(view: GlobalView, retention_s: int | None) -> str:
    interest = of_view(view)
    if interest.kinds is not None and interest.kinds.isdisjoint(KINDS):
        return f"no object meets its test of kind, which is one of {_listed(KINDS)}"
    if interest.types is not None and not interest.types:
        return "no object meets its tests of type, since each has only one"
    conditions = [condition for condition, _ in _resolved(view) if condition is not None]
    if not any(_values(condition, "location") == {""} for condition in conditions):
        return ""
    if interest.needs_route:
        return "on_route is NULL at no reader"
    # A total adds up over silences, and a temperature is watched between sites too.
    is_one_silence = not view.in_total and not view.reads_temp
    if retention_s is not None and is_one_silence and (view.limit_ms or 0) > retention_s * 1000:
        return _WRITTEN_OFF.format(retention_s)
    return ""


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


def _parsed(tokens: Sequence[Token], opening: str = "") -> exp.Expr | None:
    def spelled(token: Token) -> str:
        if isinstance(token.value, str):
            return "'" + token.value.replace("'", "''") + "'"
        return '"' + token.name.replace('"', '""') + '"' if token.sql.startswith("`") else token.sql

    try:
        return parse_one(" ".join([opening, *map(spelled, solid(tokens))]), into=None if opening else _root(tokens))
    except (SqlglotError, RecursionError):
        return None


def _root(tokens: Sequence[Token]) -> type[exp.Expr]:
    return exp.Select if any(token.word in ("select", "with") for token in solid(tokens)[:1]) else exp.Condition


def _expressions(tokens: Sequence[Token]) -> Iterator[exp.Expr]:
    """Every expression between the clauses. One that cannot be parsed is searched for those in its brackets."""
    for part in split(tokens, *_CLAUSES):
        tree = _parsed(part) if solid(part) else None
        if tree is not None:
            yield tree
            continue
        at = 0
        while at < len(part):
            end = closing(part, at) if part[at].sql == "(" else at
            yield from _expressions(part[at + 1 : end]) if end > at else ()
            at = end + 1


def _resolved(view: GlobalView) -> Iterator[tuple[exp.Expr | None, list[exp.Expr]]]:
    """Each step's condition and columns in terms of the columns of `status`, as far as they can be traced there."""
    meanings: dict[str, exp.Expr] = {}
    has_others = True
    for step in view.steps:
        condition, select = _parsed(step.condition) if step.condition else None, _parsed(step.columns, "SELECT")
        listed = select.expressions if isinstance(select, exp.Select) else []
        # Where a table is joined, a star may bring its columns in place of those of `status`.
        has_star = any(one.is_star for one in listed) and not step.joins
        traced = partial(_traced, meanings=meanings, has_others=has_others, source=step.source.strip("`"))
        columns = {one.alias_or_name: traced(one.unalias()) for one in listed if not one.is_star}
        yield condition and traced(condition), list(columns.values())
        meanings, has_others = (meanings if has_star else {}) | columns, has_others and has_star


def _traced(tree: exp.Expr, meanings: Mapping[str, exp.Expr], has_others: bool, source: str) -> exp.Expr:
    def meaning(node: exp.Expr) -> exp.Expr:
        if not isinstance(node, exp.Column):
            return node
        if node.table not in ("", source):
            return exp.Placeholder()
        if node.name in meanings:
            return exp.paren(meanings[node.name])
        return node if has_others else exp.Placeholder()

    return tree.transform(meaning)


def _implied(node: exp.Expr, holds: bool = True) -> Interest:
    """What follows if the condition is true, or with `holds` false, if it is false."""
    node = node.unnest()
    if isinstance(node, exp.Not):
        return _implied(node.this, not holds)
    if isinstance(node, exp.And | exp.Or):
        combine = _both if isinstance(node, exp.And) == holds else _either
        parts = [_implied(part, holds) for part in node.flatten(unnest=False)]
        while len(parts) > 1:
            parts.append(combine(parts.pop(), parts.pop()))
        return parts[0]
    if _is_column(node, "on_route"):
        return Interest(needs_route=True)
    if isinstance(node, exp.Is) and _is_column(node.this, "temp") and isinstance(node.expression, exp.Null):
        return Interest(needs_no_temp=holds != bool(node.args.get("negate")))
    safe_in = _looked_for(node, "packed_in") | _looked_for(node, "surely_in") if not holds else frozenset()
    types, kinds = _values(node, "type", holds), _values(node, "kind", holds)
    return Interest(types, kinds, at_least_c=_lower_bound(node, holds, "temp"), safe_in=safe_in)


def _both(one: Interest, other: Interest) -> Interest:
    bounds = [bound for bound in (one.at_least_c, other.at_least_c) if bound is not None]
    return Interest(
        _common(one.types, other.types),
        _common(one.kinds, other.kinds),
        one.needs_route or other.needs_route,
        max(bounds, default=None),
        one.safe_in | other.safe_in,
        one.needs_no_temp or other.needs_no_temp,
    )


def _either(one: Interest, other: Interest) -> Interest:
    return Interest(
        _any_of(one.types, other.types),
        _any_of(one.kinds, other.kinds),
        one.needs_route and other.needs_route,
        None if one.at_least_c is None or other.at_least_c is None else min(one.at_least_c, other.at_least_c),
        one.safe_in & other.safe_in,
        one.needs_no_temp and other.needs_no_temp,
    )


def _common(*sets: frozenset[str] | None) -> frozenset[str] | None:
    known = [one for one in sets if one is not None]
    return frozenset.intersection(*known) if known else None


def _any_of(*sets: frozenset[str] | None) -> frozenset[str] | None:
    known = [one for one in sets if one is not None]
    return frozenset().union(*known) if len(known) == len(sets) else None


def _values(node: exp.Expr, column: str, holds: bool = True) -> frozenset[str] | None:
    """The texts that the condition leaves possible for a column. None: any."""
    node = node.unnest()
    if isinstance(node, exp.Not):
        return _values(node.this, column, not holds)
    if isinstance(node, exp.And | exp.Or):
        combine = _common if isinstance(node, exp.And) == holds else _any_of
        return combine(*(_values(part, column, holds) for part in node.flatten(unnest=False)))
    texts = []
    if isinstance(node, exp.In) and holds and _is_column(node.this, column):
        texts = node.expressions
    elif isinstance(node, exp.EQ if holds else exp.NEQ):
        sides = (node.this, node.expression), (node.expression, node.this)
        texts = [text for side, text in sides if _is_column(side, column)]
    texts = [text.unnest() for text in texts]
    return frozenset(text.name for text in texts) if texts and all(text.is_string for text in texts) else None


def _lower_bound(node: exp.Expr, holds: bool, column: str) -> float | None:
    if isinstance(node, exp.Between) and holds and not node.args.get("symmetric") and _is_column(node.this, column):
        return _number(node.args["low"])
    if isinstance(node, _ORDERINGS):
        rises = (type(node) if holds else _OPPOSITE[type(node)]) in (exp.GT, exp.GTE)
        high, low = (node.this, node.expression) if rises else (node.expression, node.this)
        return _number(low) if _is_column(high, column) else None
    return None


def _naming(interest: Interest, trees: Sequence[exp.Expr]) -> Interest:
    nodes = [node for tree in trees for node in tree.walk()]
    limits = {limit for node in nodes for one, other in _compared(node) for limit in _crossings(one, other)}
    beside = frozenset().union(*(_looked_for(node, "beside") for node in nodes))
    return replace(interest, limits_c=tuple(sorted(limits)), beside=beside)


def _compared(node: exp.Expr) -> list[tuple[exp.Expr, exp.Expr]]:
    if isinstance(node, _COMPARISONS):
        return [(node.this, node.expression), (node.expression, node.this)]
    if isinstance(node, exp.Between):
        return [(node.this, node.args["low"]), (node.this, node.args["high"])]
    return [(node.this, value) for value in node.expressions] if isinstance(node, exp.In) else []


def _crossings(side: exp.Expr, other: exp.Expr) -> list[float]:
    """The temperatures at which the two sides are equal."""
    side, level = side.unnest(), _number(other)
    line = _line(side.this if isinstance(side, exp.Abs) else side)
    if level is None or line is None or not line[0]:
        return []
    return [(one - line[1]) / line[0] for one in ({level, -level} if isinstance(side, exp.Abs) else {level})]


def _number(node: exp.Expr) -> float | None:
    line = _line(node)
    return line[1] if line is not None and not line[0] else None


def _line(node: exp.Expr) -> Line | None:
    node = node.unnest()
    if _is_column(node, "temp"):
        return 1.0, 0.0
    if isinstance(node, exp.Literal) and node.is_number:
        return 0, int(node.name) if node.name.isdecimal() else float(node.name)
    if isinstance(node, exp.Cast) and node.to.is_type("double", "float") and (inner := _line(node.this)):
        return float(inner[0]), float(inner[1])
    if isinstance(node, exp.Neg) and (inner := _line(node.this)):
        return -inner[0], -inner[1]
    if not isinstance(node, exp.Add | exp.Sub | exp.Mul | exp.Div):
        return None
    match node, _line(node.this), _line(node.expression):
        case exp.Add(), (a, b), (c, d):
            return a + c, b + d
        case exp.Sub(), (a, b), (c, d):
            return a - c, b - d
        case exp.Mul(), (a, b), (c, d) if not (a and c):
            return a * d + b * c, b * d
        case exp.Div(), (a, b), (0, d) if d:
            # Flink divides whole numbers without a fraction.
            return (0, int(b / d)) if isinstance(b, int) and isinstance(d, int) else (a / d, b / d)
    return None


def _looked_for(node: exp.Expr, column: str) -> frozenset[str]:
    """The text in ARRAY_CONTAINS(column, 'text')."""
    is_search = isinstance(node, exp.ArrayContains) and _is_column(node.this, column)
    return frozenset([node.expression.unnest().name] if is_search and node.expression.unnest().is_string else [])


def _is_column(node: exp.Expr, name: str) -> bool:
    return isinstance(node.unnest(), exp.Column) and node.unnest().name == name
