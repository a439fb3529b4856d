"""One table on every executor, and after any interruption."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._common import execution
from bayesrepair.cli.app import make_app
from bayesrepair.studies.fleet_study import running

SETTINGS = {
    "truth": {"beta": "LogNormal(0.3, 0.2)", "m_ref": 2},
    "systems": [1, 3],
    "end": 1000,
    "replicates": 1200,
    "quantities": ["beta", "forecast"],
    "wrong_prior": False,
    "seed": 7,
}
COMMAND = [
    *(
        "study",
        "--truth",
        "beta=LogNormal(0.3, 0.2)",
        "--truth",
        "m_ref=2",
        "--systems",
        "1",
        "--systems",
        "3",
    ),
    *(
        "--end",
        "1000",
        "--replicates",
        "1200",
        "--quantities",
        "beta",
        "--no-wrong-prior",
        "--seed",
        "7",
        "--json",
    ),
]


def study(**options):
    return br.small_fleet_study(**SETTINGS | options)


@pytest.fixture(scope="module")
def alone():
    return study().table


def same(result, table):
    # A worker's BLAS may have fewer threads than this process's, and so round a sum differently.
    assert_frame_equal(result.table, table, rtol=1e-9, atol=1e-12)


class Interrupted(Executor):
    """Runs tasks at once, and after `limit` of them fails as Ctrl-C would."""

    def __init__(self, limit=10**6):
        self.limit, self.count = limit, 0

    def submit(self, function, *arguments):
        future, self.count = Future(), self.count + 1
        if self.count > self.limit:
            future.set_exception(KeyboardInterrupt())
        else:
            future.set_result(function(*arguments))
        return future


def test_threads(alone):
    with ThreadPoolExecutor(3) as pool:
        same(study(executor=pool), alone)


@pytest.mark.slow
def test_processes_on_both_paths(alone):
    other = {
        "process": br.ConstantRate(),
        "truth": {"m_ref": 3},
        "quantities": None,
        "replicates": 6,
        "draws": 20,
    }
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        same(study(executor=pool), alone)
        same(study(executor=pool, **other), study(**other).table)


def test_only_so_many_tasks_are_in_flight():
    executor = Interrupted()
    results = execution.in_order(abs, ((-i,) for i in range(10_000)), executor)
    assert [next(results), next(results)] == [0, 1]
    assert executor.count <= 513


@pytest.mark.parametrize("finished", [3, 4])
def test_an_interrupted_study_goes_on_where_it_stopped(alone, tmp_path, monkeypatch, finished):
    monkeypatch.setattr(running, "_SAVE_SECONDS", 0)
    path = tmp_path / "study.json"
    with pytest.raises(KeyboardInterrupt):
        study(checkpoint=path, executor=Interrupted(finished))
    second, third = Interrupted(), Interrupted()
    same(study(checkpoint=path, executor=second, seed=None), alone)
    same(study(checkpoint=path, executor=third), alone)
    assert (second.count, third.count) == (6 - finished, 0)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 8},
        {"replicates": 6},
        {"level": 0.8},
        {"stagger": 0.1},
        {"truth": {"beta": 1.3, "m_ref": 2}},
        {"priors": {"beta": "LogNormal(0, 0.7500001)"}},
    ],
)
def test_other_settings_are_refused(tmp_path, change):
    path = tmp_path / "study.json"
    study(checkpoint=path, replicates=5)
    before = path.read_bytes()
    with pytest.raises(br.DataError, match=f"other settings: {next(iter(change))}"):
        study(checkpoint=path, **{"replicates": 5} | change)
    assert path.read_bytes() == before


def test_the_command_takes_its_seed_from_the_checkpoint(tmp_path):
    words = ["study", "--truth", "beta=1", "--truth", "m_ref=2", "--systems", "2", "--end", "9", "--json"]
    words += ["--replicates", "5", "--checkpoint", str(tmp_path / "study.json")]
    first, second = (CliRunner().invoke(make_app(), words) for _ in range(2))
    assert (second.exit_code, second.stdout) == (0, first.stdout)


def test_other_files_are_refused_and_left_alone(tmp_path):
    path = tmp_path / "study.json"
    study(checkpoint=path, replicates=5)
    content = json.loads(path.read_text())
    files = {
        json.dumps(content | {"version": 99}): "format version 99",
        json.dumps(content | {"rows": [{"a": 1}]}): "damaged",
        json.dumps(content)[:200]: "damaged",
        "system,time,event\n": "not a study's checkpoint",
    }
    for text, message in files.items():
        path.write_text(text)
        with pytest.raises(br.DataError, match=message):
            study(checkpoint=path, replicates=5)
        assert path.read_text() == text


def test_progress_goes_to_standard_error(capsys):
    study(replicates=5, progress=True)
    shown = capsys.readouterr()
    assert "10 of 10" in shown.err and not shown.out
    study(replicates=5)
    assert not capsys.readouterr().err


def command_coverage(*words):
    done = subprocess.run(
        [sys.executable, "-m", "bayesrepair", *COMMAND, *words], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    return [row["coverage"] for row in json.loads(done.stdout)["table"]]


@pytest.mark.slow
def test_the_command_with_jobs(alone):
    assert command_coverage("--jobs", "2") == alone.query("quantity == 'beta'")["coverage"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
def test_a_script_with_no_main_guard_ends(tmp_path, pooled):
    pool = "ProcessPoolExecutor(1, get_context('spawn'))" if pooled else "None"
    script = tmp_path / "script.py"
    script.write_text(
        "from concurrent.futures import ProcessPoolExecutor\nfrom multiprocessing import get_context\n"
        f"import bayesrepair as br\nprint(br.small_fleet_study(**{SETTINGS}, executor={pool}).seed)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.stdout == ("" if pooled else "7\n")
    assert ("A worker process stopped" in done.stderr) == pooled


def local_cluster(**options):
    distributed = pytest.importorskip("distributed")
    # The scheduler's status page needs a port even with no dashboard: any free one, on loopback.
    return distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )


def test_dask(alone):
    with local_cluster(processes=False, protocol="tcp") as cluster, cluster.get_client() as client:
        same(study(executor=client), alone)
        with execution.workers(1, cluster.scheduler_address) as executor:
            same(study(executor=executor), alone)


@pytest.mark.slow
def test_killing_a_dask_worker_loses_nothing(alone):
    with local_cluster(processes=True) as cluster, cluster.get_client() as client:
        expected = alone.query("quantity == 'beta'")["coverage"].tolist()
        assert command_coverage("--scheduler", cluster.scheduler_address) == expected
        address, pid = next(iter(client.run(os.getpid).items()))
        executor, futures, unfinished = client.get_executor(pure=False), [], []

        def kill(_):
            unfinished.append(sum(not future.done() for future in futures))
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))

        class Killing(Executor):
            def submit(self, function, *arguments):
                futures.append(executor.submit(function, *arguments))
                if len(futures) == 24:
                    futures[2].add_done_callback(kill)
                return futures[-1]

        result = study(executor=Killing(), replicates=6000)
        assert unfinished[0] > 0
        assert address not in client.run(os.getpid)
    same(result, study(replicates=6000).table)


def test_jobs_and_a_scheduler_exclude_each_other():
    with pytest.raises(br.DataError, match="not both"), execution.workers(2, "unused"):
        pass
