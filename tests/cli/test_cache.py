"""The command as a whole process, with its cache of kernels in each state."""

import os
import subprocess
import sys

import pytest
import samples


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux")
def test_a_shared_damaged_or_unwritable_cache_changes_nothing(tmp_path):
    samples.made_up().to_csv(tmp_path / "data.csv", index=False)
    command = [sys.executable, "-m", "jaxsurvey", "estimate", tmp_path / "data.csv", "--mean", "y"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX")}

    def run_together(*homes):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        jobs = [
            subprocess.Popen(command, env=environment | {"XDG_CACHE_HOME": str(home)}, **pipes)
            for home in homes
        ]
        return [(*job.communicate(timeout=240), job.returncode) for job in jobs]

    results = run_together(tmp_path, tmp_path)
    entries = list((tmp_path / "jaxsurvey").iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    results += run_together(tmp_path, tmp_path / "data.csv" / "under a file")
    assert "Mean of y" in results[0][0]
    assert results == [(results[0][0], "", 0)] * 4
