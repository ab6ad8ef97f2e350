"""`solver="auto"` takes IDAES's Ipopt if it works, and the embedded one otherwise."""

import sys

import psutil
import pytest

import thermohydraulic_mpc as th
from benchmarks.drop_in import POUNCE
from tests.models import FROST, HOUR, pitch
from thermohydraulic_mpc.solvers import executables, threads
from thermohydraulic_mpc.solvers.choice import resolve

# A solution file that calls 1.5 the optimum of the test problem.
WRONG_ANSWER = r"Done\n\nOptions\n3\n1\n1\n0\n0\n0\n1\n1\n1.5\nobjno 0 0\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a program where `idaes get-extensions` would, in an environment without `idaes`."""
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    monkeypatch.setitem(sys.modules, "idaes", None)
    program = tmp_path / "bin" / "ipopt"
    program.parent.mkdir()

    def write(text):
        program.write_text(text)
        program.chmod(0o755)
        return program

    return write


def test_the_executable_plans_without_idaes_and_finds_its_libraries(install):
    install(
        '#!/bin/sh\ncase "$LD_LIBRARY_PATH" in *"${0%/*}") ;; *) exit 127 ;; esac\n'
        f'exec {POUNCE} "$@"\n'
    )
    m = pitch(1, 1, 4 * HOUR)
    controller = th.Controller(m.pitch, 2, method="monolithic", scout=False)
    plan = controller.step(279.15, FROST)
    assert (controller.solver, plan.route, plan.status) == ("ipopt", "ipopt", "optimal")


@pytest.mark.parametrize(
    "text",
    [
        "\x7fELF, but cut short",
        "#!/bin/sh\nexit 127",
        "#!/bin/sh\necho another program",
        f'#!/bin/sh\nprintf "{WRONG_ANSWER}" > "${{1%.nl}}.sol"',
    ],
)
def test_a_broken_executable_is_passed_over_and_named(install, caplog, text):
    program = install(text)
    assert resolve("auto") == resolve("auto") == "ipopt_embedded"
    assert caplog.text.count(str(program)) == 1
    install(f'#!/bin/sh\nexec {POUNCE} "$@"')
    assert resolve("auto") == "ipopt"


def test_a_hanging_executable_is_ended_with_what_it_started(install, monkeypatch):
    monkeypatch.setattr(executables, "TRIAL_SECONDS", 1.0)
    program = install('#!/bin/sh\nsleep 600 &\necho $! > "$0.child"\nwait')
    assert resolve("auto") == "ipopt_embedded"
    child = int(program.with_suffix(".child").read_text())
    left = [process for process in psutil.process_iter() if process.pid == child]
    alive = psutil.wait_procs(left, timeout=1)[1]
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


def test_threads_are_limited_by_a_threadpoolctl_that_takes_no_new_library(monkeypatch):
    monkeypatch.delattr("threadpoolctl.register", raising=False)
    pools = threads._pools.__wrapped__()
    with pools.limit(limits=2, user_api="blas"), pools.limit(limits=1, user_api="blas"):
        assert all(pool["num_threads"] == 1 for pool in pools.select(user_api="blas").info())
