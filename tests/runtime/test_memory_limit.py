"""A job that would not fit is refused before it takes the memory."""

import sys

import pytest

import jaxsurvey as jsv
from jaxsurvey import _limits
from jaxsurvey._limits import limit, require_memory

GB = 2**30
on_unix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limits")


def test_the_refusal_gives_the_size_and_the_way_on(monkeypatch):
    require_memory(1000, "A small job", "Use less.")
    with pytest.raises(jsv.SurveyError, match=r"The job needs about 1,048,576.0 GB .* Use less\."):
        require_memory(2**50, "The job", "Use less.")
    monkeypatch.setenv("JAXSURVEY_MAX_MEMORY", "1e16")
    require_memory(2**50, "The job", "Use less.")
    monkeypatch.setenv("JAXSURVEY_MAX_MEMORY", str(5 * 2**20))
    with pytest.raises(jsv.SurveyError, match=r"can take 5.0 MB.*JAXSURVEY_MAX_MEMORY"):
        require_memory(GB, "The job", "Use less.")


@on_unix
@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/batch/job", "batch/memory.max"),
        ("5:cpu:/\n4:memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_counts(groups, file, tmp_path, monkeypatch):
    texts = {
        "proc/self/cgroup": groups,
        "sys/fs/cgroup/batch/job/memory.max": "max\n",
        f"sys/fs/cgroup/{file}": "123456\n",
    }
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_limits, "_SYSTEM", tmp_path)
    assert limit("memory") == 123456


@on_unix
def test_ulimit_counts_less_what_the_process_holds(tmp_path, monkeypatch):
    import resource

    page = resource.getpagesize()
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/statm").write_text("90 10 0 0 0 30 0")
    monkeypatch.setattr(_limits, "_SYSTEM", tmp_path)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (100 * page, resource.RLIM_INFINITY))
    assert limit("memory") == 10 * page
