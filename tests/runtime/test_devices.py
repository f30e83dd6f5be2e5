"""Replicates on several devices and in several processes. Each needs a JAX of its own."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import samples
from numpy.testing import assert_allclose

JOB = """
import json, sys, jax
jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
if len(sys.argv) > 2:
    address, rank = sys.argv[2], int(sys.argv[3])
    jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address)
import jaxsurvey as jsv, samples
survey = samples.survey().calibrate({"sex": {"f": 1300, "m": 1100}}, distance="raking")
found = {"devices": jax.device_count(), "se": survey.mean("y", by="g").se.tolist()}
replicated = survey.replicate("bootstrap", n=23)
found["replicates"] = replicated.mean("y").replicates.tolist()
if len(sys.argv) == 2:
    with jsv.options(devices=jax.devices()[1:3]):
        found["on two"] = replicated.mean("y").replicates.tolist()
print(json.dumps(found))
"""


def run_together(*argument_lists):
    paths = [str(Path(samples.__file__).parent), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "JAX_PLATFORMS": "cpu"}
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", JOB, *arguments], env=environment, stdout=subprocess.PIPE
        )
        for arguments in argument_lists
    ]
    try:
        return [json.loads(job.communicate(timeout=240)[0].splitlines()[-1]) for job in jobs]
    finally:
        for job in jobs:
            job.kill()


def assert_same_as_on_one_device(found):
    survey = samples.survey().calibrate({"sex": {"f": 1300, "m": 1100}}, distance="raking")
    assert_allclose(found["se"], survey.mean("y", by="g").se, rtol=1e-10)
    expected = survey.replicate("bootstrap", n=23).mean("y").replicates
    assert_allclose(found["replicates"], expected, rtol=1e-10)


def test_replicates_that_do_not_divide_evenly_among_devices():
    (found,) = run_together(["5"])
    assert found["devices"] == 5
    assert_same_as_on_one_device(found)
    assert_allclose(found["on two"], found["replicates"], rtol=1e-10)


def test_two_processes_on_loopback_each_get_the_whole_result():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for found in run_together(["2", address, "0"], ["2", address, "1"]):
        assert found["devices"] == 4
        assert_same_as_on_one_device(found)
