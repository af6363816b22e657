"""Workers and schedulers that die under `coroband simulate`."""

import json
import signal
import subprocess
import sys

import psutil
import pytest
from servers import wait_until

# league's runs end at once, and thompson's never do.
COMMAND = "-m coroband simulate --arms close2 --policy league --policy thompson --horizon 1e12 --runs 2 --json"
LOCAL = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@pytest.fixture
def start(tmp_path):
    started = []

    def start(arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(psutil.Popen([sys.executable, *arguments.split()], cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            if process.poll() is None:
                process.kill()


def busy_workers(parent):
    workers = [child for child in parent.children() if child.cpu_times().user > 1.5]
    return workers if len(workers) == 2 else None


def finished_runs(printed):
    return [(result["policy"], result["runs"]) for result in json.loads(printed)["results"]]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("victim", "number", "status"), [("worker", signal.SIGKILL, 1), ("parent", signal.SIGTERM, 143)]
)
def test_the_finished_runs_are_reported_and_saved(start, tmp_path, victim, number, status):
    parent = start(f"{COMMAND} --jobs 2 --output runs.csv")
    workers = wait_until(lambda: busy_workers(parent))
    (workers[0] if victim == "worker" else parent).send_signal(number)
    printed, warned = parent.communicate(timeout=60)
    assert (parent.returncode, finished_runs(printed)) == (status, [("league", 2)])
    assert "reporting the 2 of 4 runs" in warned
    assert "Traceback" not in warned
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 3
    wait_until(lambda: all(map(is_gone, workers)))


def test_no_worker_outlives_a_killed_parent(start):
    parent = start(f"{COMMAND} --jobs 2")
    workers = wait_until(lambda: busy_workers(parent))
    parent.kill()
    assert wait_until(lambda: all(map(is_gone, workers)))


def test_a_cluster_with_no_workers_says_so_and_a_lost_scheduler_loses_no_finished_run(start, tmp_path):
    scheduler = start(f"-m dask scheduler --port 0 {LOCAL} --scheduler-file s.json")
    wait_until(lambda: (tmp_path / "s.json").exists() and (tmp_path / "s.json").read_text().endswith("}"))
    address = json.loads((tmp_path / "s.json").read_text())["address"]
    client = start(f"{COMMAND} --scheduler {address}")
    assert "no workers" in client.stderr.readline()
    worker = start(f"-m dask worker {address} --no-nanny {LOCAL} --nthreads 4")
    wait_until(lambda: worker.cpu_times().user > 6)
    scheduler.kill()
    printed, warned = client.communicate(timeout=90)
    assert (client.returncode, finished_runs(printed)) == (1, [("league", 2)])
    assert "went away: reporting the 2 of 4 runs" in warned
    assert "Traceback" not in warned
