"""The readers written here, on thousands of damaged files, in a process with a cap on its memory and time."""

import os
import resource
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.system

FUZZ = (
    "tests/tables/test_harmful_files.py::test_our_own_readers_take_any_damage",
    "tests/model/test_dialects.py",
    "tests/model/test_scripts.py",
)


def test_the_fuzz_tests_at_length():
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--quiet", *FUZZ],
        cwd=ROOT,
        env=os.environ | {"FUZZ_EXAMPLES": "8000", "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30)),
        capture_output=True,
        text=True,
        timeout=1200,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-6000:]
