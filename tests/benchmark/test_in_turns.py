import sys

import psutil
import pytest

from benchmarks.in_turns import seconds_in_turns
from rppg_gpu.benchmark.process import BenchmarkError

WORK_IN_A_CHILD = """
import os, sys, time
if child := os.fork():
    os.waitpid(child, 0)
else:
    os.symlink(str(os.getpid()), sys.argv[1])
    # On a busy machine the watcher may be slow to start, so wait for it, though not for ever.
    while time.process_time() < float(sys.argv[2]) * (15 if os.path.islink(sys.argv[1]) else 1):
        sum(range(200_000))
        time.sleep(1e-4)  # a child that never yields can keep the test from ending its turn
"""
AWAIT_A_STOPPED_CHILD = """
import os, psutil, sys
while not os.path.islink(sys.argv[1]):
    pass
child = psutil.Process(int(os.readlink(sys.argv[1])))
while child.status() != psutil.STATUS_STOPPED:  # fails once the child has ended
    pass
os.unlink(sys.argv[1])
"""


def python(code, *arguments):
    return [sys.executable, "-c", code, *arguments]


def test_a_commands_children_stop_with_it_and_all_their_work_is_charged(tmp_path):
    worker = python(WORK_IN_A_CHILD, tmp_path / "child", "2")
    watcher = python(AWAIT_A_STOPPED_CHILD, tmp_path / "child")
    worker_s, _ = seconds_in_turns([worker, watcher], [0.05, 0.2])
    assert worker_s > 1.9


def test_a_failure_is_reported_and_leaves_no_stopped_process(tmp_path):
    worker = python(WORK_IN_A_CHILD, tmp_path / "child", "inf")
    failing = python(AWAIT_A_STOPPED_CHILD + "sys.exit(3)", tmp_path / "child")
    before = set(psutil.Process().children())
    with pytest.raises(BenchmarkError, match="status 3"):
        seconds_in_turns([worker, failing], [0.05, 0.05])
    assert set(psutil.Process().children()) <= before
