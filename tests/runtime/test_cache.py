"""Kernels on disk: found again, never stale, and harmless in any state."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.runtime import cache, compile
from jaxsurvey.runtime.fingerprint import kernel_key

JOB = """
import json, sys, jax, samples
from jaxsurvey.runtime import compile
traced, trace = [], compile.Kernel._trace
compile.Kernel._trace = lambda *given: traced.append(1) or trace(*given)
y, before = sys.argv[1], dict(jax.config.values)
survey = samples.survey().calibrate({"sex": {"f": 1300, "m": 1100}})
se = [*survey.mean(y, by="g").se]
compile._UNCOMPILED_UP_TO = 0  # XLA's code is stored too, here with calls to LAPACK.
se += [*survey.solve(lambda b, row: (row[y] - b) * jax.numpy.array([1, row["size"]]), 1.0).se]
print(json.dumps([se, len(traced), dict(jax.config.values) == before]))
"""


def job(folder, column):
    paths = [str(Path(samples.__file__).parent), os.environ.get("PYTHONPATH", "")]
    settings = {"JAXSURVEY_CACHE": str(folder), "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-W", "error::UserWarning", "-c", JOB, column]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


@pytest.fixture
def anew(monkeypatch):
    """A function that forgets the kernels in memory, as a new process would have."""

    def forget():
        monkeypatch.setattr(compile, "_held", {})

    forget()
    return forget


def test_a_later_run_on_another_column_compiles_no_kernel(tmp_path):
    _, at_first, _ = job(tmp_path / "cache", "y")
    kept = set((tmp_path / "cache").iterdir())
    se, later, settings_stayed = job(tmp_path / "cache", "z")
    assert (at_first, later) == (len(kept), 0)
    assert set((tmp_path / "cache").iterdir()) == kept
    assert settings_stayed
    survey = samples.survey().calibrate({"sex": {"f": 1300, "m": 1100}})
    assert_allclose(se[:3], survey.mean("z", by="g").se, rtol=1e-12)
    if os.name == "posix":
        assert not any(path.stat().st_mode & 0o077 for path in [*kept, tmp_path / "cache"])


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:99] + x[:98:-1]])
def test_a_damaged_file_is_replaced(tmp_path, anew, damage):
    with jsv.options(cache=tmp_path):
        expected = samples.survey().total("y").se
        for file in tmp_path.iterdir():
            file.write_bytes(damage(file.read_bytes()))
        anew()
        assert_allclose(samples.survey().total("y").se, expected, rtol=0)
    assert all(cache.load(file, jax.devices()[0]) for file in tmp_path.iterdir())


def test_no_cache_is_used_where_it_is_off_unwritable_or_open_to_others(tmp_path, anew):
    expected = (samples.made_up().eval("w * y")).sum()
    (tmp_path / "file").touch()
    for choice in (False, tmp_path / "file" / "below"):
        with jsv.options(cache=tmp_path), jsv.options(cache=choice):
            assert_allclose(samples.survey().total("y").value, expected)
        anew()
    if os.name == "posix":
        (tmp_path / "open").mkdir()
        (tmp_path / "open").chmod(0o777)
        with jsv.options(cache=tmp_path / "open"), pytest.warns(match="other users can write"):
            assert_allclose(samples.survey().total("y").value, expected)
    assert list(tmp_path.rglob("*.kernel")) == []


def test_the_oldest_kernels_go_at_the_bound_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 450)
    for age, name in enumerate(["notes.txt", *(f"{k}.kernel" for k in range(5))]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (age, age))
    cache._make_room(tmp_path, 100)
    assert sorted(x.name for x in tmp_path.iterdir()) == ["3.kernel", "4.kernel", "notes.txt"]


def test_a_changed_function_gets_no_stale_kernel(tmp_path, anew):
    def estimate(power, slope):
        same = jax.custom_jvp(lambda x: x)
        same.defjvp(lambda x, dx: (x[0], slope * dx[0]))
        anew()
        with jsv.options(cache=tmp_path):
            return samples.survey().estimate(lambda c, w: same(w @ c["size"] ** power))

    first, steeper, other = estimate(1.5, 1.0), estimate(1.5, 2.0), estimate(1.5 + 1e-9, 1.0)
    assert_allclose(steeper.se, 2 * first.se)
    assert_allclose(other.value, samples.made_up().eval("w * size ** 1.500000001").sum(), 1e-12)


def test_the_key_holds_the_versions_and_the_processor_and_no_unknown_code(monkeypatch):
    from jaxsurvey.runtime import fingerprint

    def key(*arguments):
        fingerprint._surroundings.cache_clear()
        return kernel_key(cache.load, arguments, jax.devices()[0])

    @dataclasses.dataclass(frozen=True)
    class Mine:
        number: int

    assert key(lambda x: x) is key(Mine(1)) is None
    keys = [key(np.ones(2)), key(np.ones(3))]
    monkeypatch.setattr(fingerprint, "_processor", lambda: ["another"])
    keys.append(key(np.ones(2)))
    monkeypatch.setattr(jax, "__version__", "0.0")
    keys.append(key(np.ones(2)))
    fingerprint._surroundings.cache_clear()
    assert len(set(keys)) == 4
