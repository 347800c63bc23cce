from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside traces and sample files beside the repository, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data is not beside the repository")
    return folder


@pytest.fixture(scope="session")
def flink():
    """The one JVM of the test session. `rfinfer.jobs.embedded.new_environment` gives jobs on it."""
    from rfinfer.jobs.flink.embedded import start_flink

    return start_flink()
