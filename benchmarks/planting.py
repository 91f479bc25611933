"""Plant a fault in a copy of the project, and run tests on that copy in a fresh process."""

import contextlib
import functools
import importlib.util
import io
import multiprocessing
import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from .fault_list import Edit, Scaling

# Pinned digits and saved files see any change, so they do not count as catching a fault.
PINNED = ["test_storage.py", "test_real_data.py"]
LIBRARIES = ["pytest", "statsmodels.api", "sklearn.ensemble", "matplotlib.pyplot"]


def locate(edit, project):
    """Return the file and the match of an edit's snippet, which must be the only one."""
    tokens = re.findall(r"\w+|\S", edit.old)
    pattern = re.compile(r"\s*".join(map(re.escape, tokens)))
    paths = sorted((project / "dml_ustat").rglob("*.py"))
    found = [(path, match) for path in paths for match in pattern.finditer(path.read_text())]
    if len(found) != 1:
        raise LookupError(f"{edit.name}: {edit.old!r} occurs {len(found)} times in the package.")
    return found[0]


@contextlib.contextmanager
def edited(fault, project):
    if not isinstance(fault, Edit):
        yield
        return
    path, match = locate(fault, project)
    source = match.string
    try:
        _write(path, source[: match.start()] + fault.new + source[match.end() :])
        yield
    finally:
        _write(path, source)


def _write(path, source):
    compile(source, path, "exec")
    path.write_text(source)
    # Python would trust bytecode from the same second, if the length is the same too.
    Path(importlib.util.cache_from_source(path)).unlink(missing_ok=True)


def _scale_influence(results, factor):
    """Scale the stored influence values, and let the results derive all else from them anew."""
    before = results.split_bse
    results.record.main.influence[:] *= factor
    results.__init__(results.record, results._model, results._live_fit)
    if np.allclose(results.split_bse, before, rtol=0.01, atol=0):
        raise RuntimeError("Scaling the influence values did not move the standard errors.")


def _plant_scaling(fault):
    import dml_ustat

    model = getattr(dml_ustat, fault.model)

    def scaled(method):
        @functools.wraps(method)
        def call(*args, **kwargs):
            results = method(*args, **kwargs)
            _scale_influence(results, fault.factor)
            return results

        return call

    fit = model.fit

    @functools.wraps(fit)
    def fit_with_faulty_method(*args, **kwargs):
        results = fit(*args, **kwargs)
        setattr(results, fault.method, scaled(getattr(results, fault.method)))
        return results

    model.fit = scaled(fit) if fault.method == "fit" else fit_with_faulty_method


class _Watcher:
    """A pytest plugin that runs the tests matching a pattern, and notes the first failure."""

    def __init__(self, pattern):
        self.pattern, self.failure = pattern, None

    def pytest_collection_modifyitems(self, items):
        items[:] = [
            item
            for item in items
            if re.search(self.pattern, item.nodeid)
            and item.path.name not in PINNED
            and not item.get_closest_marker("xfail")
        ]

    def pytest_runtest_makereport(self, item, call):
        error = call.excinfo
        if error and not self.failure and not error.errisinstance(pytest.skip.Exception):
            asserted = error.errisinstance((AssertionError, pytest.fail.Exception))
            self.failure = {"test": item.nodeid, "crash": None if asserted else error.exconly()}


def _run_here(fault, project, folder, pattern):
    os.chdir(project)
    sys.path.insert(0, str(project))
    import dml_ustat

    if not Path(dml_ustat.__file__).is_relative_to(project):
        raise RuntimeError(f"The tests would run on {dml_ustat.__file__}, not on the copy.")
    if isinstance(fault, Scaling):
        _plant_scaling(fault)
    watcher = _Watcher(pattern)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = pytest.main([folder, "-x", "-o", "addopts=", "--tb=line"], plugins=[watcher])
    if (
        status not in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)
        and not watcher.failure
    ):
        raise RuntimeError(f"pytest could not run:\n{output.getvalue()}")
    return watcher.failure


def first_failure(fault, project, folder, pattern):
    """Run a folder's matching tests with a fault, or None, planted. Return the first failure."""
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload(LIBRARIES)  # so that they are imported once for all faults
    with edited(fault, project), ProcessPoolExecutor(1, context) as process:
        return process.submit(_run_here, fault, project, folder, pattern).result()
