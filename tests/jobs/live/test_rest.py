import pytest

from rfinfer.errors import RfinferError
from rfinfer.jobs.live import rest
from support.servers import json_server


def test_a_savepoint_that_never_ends_is_given_up(monkeypatch):
    monkeypatch.setattr(rest, "_SAVEPOINT_MARGIN_S", 0)
    stuck = {"timeout": 0, "request-id": "1", "status": {"id": "IN_PROGRESS"}, "operation": None}
    with json_server(lambda _: (200, stuck)) as url, pytest.raises(RfinferError, match="waiting for the savepoint"):
        rest.FlinkCluster(url).savepoint(rest.Job("id", "name", "RUNNING"))
