"""What Flink's optimised plan shows of a query: whether it can have rows at all, and whether they are final."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from pyflink.table import ExplainDetail, Table

_NODE = re.compile(r"^([ :+-]*)([A-Z]\w+)\((.*)$", re.MULTILINE)
_ROW_BY_ROW = ("Calc", "PythonCalc", "Correlate", "PythonCorrelate", "Exchange", "Union")
# The inputs of each kind of join whose new rows can take back a row of the result.
_REVISING_INPUTS = {"Inner": (), "LeftSemi": (), "LeftOuter": (1,), "LeftAnti": (1,), "RightOuter": (0,)}


@dataclass
class Node:
    """An operator, as EXPLAIN prints it."""

    kind: str
    details: str
    inputs: list["Node"] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        """Whether the planner has found that no row can meet the conditions."""
        if self.kind == "Values":
            return "tuples=[[]]" in self.details
        return self.kind in _ROW_BY_ROW and all(node.is_empty for node in self.inputs)

    @property
    def only_inserts(self) -> bool:
        return "changelogMode=[I]" in self.details

    def settles(self, own_tables: Collection[str]) -> bool:
        """Whether no row is revised once these tables have been read to their end."""
        if self.only_inserts or self._is_fixed(own_tables):
            return True
        if not all(node.settles(own_tables) for node in self.inputs):
            return False
        if join := re.match(r"joinType=\[(\w+)Join\]", self.details) if self.kind == "Join" else None:
            return all(self.inputs[side]._is_fixed(own_tables) for side in _REVISING_INPUTS.get(join[1], (0, 1)))
        is_distinct = self.kind == "GroupAggregate" and re.match(r"groupBy=(\[.*\]), select=\1,", self.details)
        return self.kind in _ROW_BY_ROW or bool(is_distinct)

    def _is_fixed(self, own_tables: Collection[str]) -> bool:
        if self.inputs or self.kind == "Values":
            return all(node._is_fixed(own_tables) for node in self.inputs)
        return any(re.match(rf"table=\[\[\w+, global\w+, {re.escape(name)}[,\]]", self.details) for name in own_tables)


def physical_plan(table: Table) -> Node:
    """The last operator of the table's plan."""
    text = table.explain(ExplainDetail.CHANGELOG_MODE).partition("== Optimized Physical Plan ==")[2]
    path = [(-1, Node("", ""))]
    for indent, kind, details in _NODE.findall(text.partition("== Optimized Execution Plan ==")[0]):
        while path[-1][0] >= len(indent):
            path.pop()
        path[-1][1].inputs.append(Node(kind, details))
        path.append((len(indent), path[-1][1].inputs[-1]))
    return path[0][1].inputs[0]
