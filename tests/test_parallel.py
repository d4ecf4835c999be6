"""Any executor gives the answer that none gives, and an interrupt leaves nothing running."""

import multiprocessing
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import mjplit as mj
from mjplit.core.parallel import run_tasks

TRUTH = mj.MarkovMixture([1, 0], np.full((2, 2), 0.5), [[[-1, 1], [1, -1]], [[-5, 5], [3, -3]]])


def answers(liver, executor):
    options = {"executor": executor, "progress": False}
    fit = mj.fit_mixture(liver, 2, n_starts=300, **options)
    plain = mj.fit_mixture(liver, 2, n_starts=2, method="em", tol=1e-3, **options)
    covariates = mj.fit_mixture(liver, 2, membership="treat", n_starts=3, **options)
    lives = mj.fit_phase_type(np.random.default_rng(0).gamma(3, size=100), 2, n_starts=3, **options)
    test = mj.likelihood_ratio_test(mj.fit_mixture(liver, 1), plain, 3, **options)
    return [
        *(
            table
            for x in (fit, plain, covariates, lives)
            for table in (x.trace, x.starts.drop(columns="init"))
        ),
        fit.summary(),
        mj.select_mixture(liver, [1, 2], **options).table,
        mj.bootstrap(fit, lambda model: model.shares, 210, **options).replicates,
        mj.bootstrap(fit, lambda model: model.shares, 4, method="parametric", **options).replicates,
        mj.simulation_study(TRUTH, 100, 5, 4, **options),
        pd.DataFrame(test.replicates),
    ]


@pytest.fixture(scope="module")
def serial(liver):
    return answers(liver, None)


def dask_client():
    return Client(
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
        )
    )


EXECUTORS = {
    "3 threads": lambda: ThreadPoolExecutor(3),
    "2 processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    "Dask": dask_client,
}


@pytest.mark.parametrize("name", EXECUTORS)
def test_the_result_is_the_same_to_the_last_bit(liver, serial, name):
    with EXECUTORS[name]() as executor:
        shared = answers(liver, executor)
        if name == "Dask":
            executor.cluster.close()
    for ours, theirs in zip(shared, serial, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_the_starts_are_really_shared_out(liver):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(2) as pool:
        mj.fit_mixture(liver, 2, n_starts=300, executor=pool)
    assert pool.tasks > 8
    with pytest.raises(TypeError, match="ProcessPoolExecutor"):
        mj.fit_mixture(liver, 2, executor=2)


def blas_threads(_):
    return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


@pytest.mark.parametrize("name", ["3 threads", "2 processes"])
def test_workers_use_one_blas_thread(monkeypatch, name):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2, "blas"), EXECUTORS[name]() as executor:
        before = blas_threads(0)
        assert set().union(*run_tasks(executor, blas_threads, range(4))) == {1}
        assert blas_threads(0) == before


def run_program(folder, program):
    (folder / "work.py").write_text(textwrap.dedent(program))
    command = [sys.executable, folder / "work.py"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_ctrl_c_in_the_middle_of_submitting_loses_no_task(tmp_path):
    program = """
        import concurrent.futures, signal, time
        from mjplit.core.parallel import run_tasks

        class Interrupted(concurrent.futures.ThreadPoolExecutor):
            def submit(self, *arguments):
                self.future = super().submit(*arguments)
                signal.raise_signal(signal.SIGINT)
                return self.future

        signal.signal(signal.SIGINT, signal.default_int_handler)
        with Interrupted(1) as pool:
            try:
                list(run_tasks(pool, time.sleep, [0.5, 0.5]))
            except KeyboardInterrupt:
                restored = signal.getsignal(signal.SIGINT) is signal.default_int_handler
                print(pool.future.done(), restored)
    """
    with run_program(tmp_path, program) as process:
        assert process.communicate(timeout=120)[0] == "True True\n"


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("pool", ["ThreadPoolExecutor", "ProcessPoolExecutor"])
def test_ctrl_c_leaves_nothing_running(tmp_path, pool):
    program = f"""
        import concurrent.futures, signal
        import mjplit as mj

        class Watched(concurrent.futures.{pool}):
            futures = []

            def submit(self, *arguments):
                self.futures.append(super().submit(*arguments))
                if len(self.futures) == 260:
                    print("working", flush=True)
                return self.futures[-1]

        if __name__ == "__main__":
            signal.signal(signal.SIGINT, signal.default_int_handler)
            fit = mj.fit_mixture(mj.datasets.liver(), 2)
            with Watched(2) as pool:
                try:
                    mj.bootstrap(fit, lambda m: m.shares, 10**6, method="parametric", executor=pool)
                except KeyboardInterrupt:
                    print(sum(not f.done() for f in pool.futures))
                    print(sum(f.cancelled() for f in pool.futures))
    """
    with run_program(tmp_path, program) as process:
        try:
            assert process.stdout.readline() == "working\n"
            process.send_signal(signal.SIGINT)
            running, cancelled = map(int, process.communicate(timeout=120)[0].split())
        finally:
            process.kill()
    assert running == 0 and cancelled > 200
