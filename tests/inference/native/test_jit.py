import shutil
from pathlib import Path

import pytest

from rfinfer import inference
from rfinfer.inference.native import jit

INFERENCE = Path(inference.__file__).parent


def test_the_cache_is_named_after_the_whole_core():
    assert Path(jit.cache_folder()).name == f"kernels-{jit.source_digest(INFERENCE)}"


@pytest.mark.parametrize("module", ["tables.py", "kinds.py", "paper/kernels.py"])
def test_an_edit_to_any_module_gives_another_cache(tmp_path, module):
    copy = shutil.copytree(INFERENCE, tmp_path / "inference", ignore=shutil.ignore_patterns("__pycache__"))
    assert jit.source_digest(copy) == jit.source_digest(INFERENCE)
    (copy / module).write_text((copy / module).read_text() + "\n")
    assert jit.source_digest(copy) != jit.source_digest(INFERENCE)
