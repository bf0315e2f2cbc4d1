"""Whatever is in Numba's cache, the code that runs is that of the source."""

import os
import sys

import pytest
from helpers import run_python

KERNEL = (
    "from calendar_env.support.compiling import compiled\n{}\n@compiled\ndef {}():\n    return {}\n"
)
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); "


@pytest.fixture
def answer(tmp_path):
    (tmp_path / "outer.py").write_text(KERNEL.format("from inner import inner", "outer", "inner()"))
    (tmp_path / "inner.py").write_text(KERNEL.format("", "inner", 1))
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(first=""):
        code = first + "from outer import outer; print(outer(), len(outer.stats.cache_hits))"
        value, hits = run_python(code, cwd=tmp_path, env=os.environ | settings).split()
        return int(value), "cached" if int(hits) else "compiled"

    return run


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of files")
@pytest.mark.slow
def test_an_edit_counts_even_if_the_disk_is_full(answer, tmp_path):
    assert [answer(), answer()] == [(1, "compiled"), (1, "cached")]
    (tmp_path / "inner.py").write_text(KERNEL.format("", "inner", 2))
    assert [answer(FULL_DISK), answer()] == [(2, "compiled")] * 2


def test_emptied_and_half_written_files_are_made_again(answer, tmp_path):
    answer()
    for pattern, kept in [("outer*.nbi", 0), ("outer*.nbc", 0.5)]:
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
        assert answer() == (1, "compiled")
    assert answer() == (1, "cached")
