"""Replicates on several devices and in several processes. Each needs a JAX of its own."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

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


EACH_KIND = """
import json, jax
jax.config.update("jax_num_cpu_devices", 3)
from runtime.test_devices import of_each_kind
print(json.dumps(of_each_kind()))
"""


def of_each_kind():
    """Replicates of a chain of steps, and of estimators that take totals by a key or refit."""
    survey = samples.survey().replicate().trim(13).standardize({"sex": {"f": 1, "m": 1}})
    survey = survey.impute(jsv.Impute(["y_gaps", "event_gaps"], using="x", draws=5))
    survey = survey.assign(income="y_gaps + size")
    results = [
        survey.gini("income"),
        survey.lorenz("income", 0.5),
        survey.poverty("income", line=14),
        survey.survival("size", "event_gaps", at=4),
        survey.cox("~ income", time="size", event="event_gaps"),
        survey.glm("income ~ sex").margins("sex"),
    ]
    return np.hstack([result.replicates for result in results]).tolist()


def run_together(*argument_lists, job=JOB):
    paths = [str(Path(samples.__file__).parent), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "JAX_PLATFORMS": "cpu"}
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", job, *arguments], env=environment, stdout=subprocess.PIPE
        )
        for arguments in argument_lists
    ]
    try:
        return [json.loads(each.communicate(timeout=240)[0].splitlines()[-1]) for each in jobs]
    finally:
        for each in jobs:
            each.kill()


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


def test_each_kind_of_step_and_estimator_gives_the_same_on_several_devices():
    assert_allclose(run_together([], job=EACH_KIND)[0], of_each_kind(), rtol=1e-8)


def test_two_processes_on_loopback_each_get_the_whole_result():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for found in run_together(["2", address, "0"], ["2", address, "1"]):
        assert found["devices"] == 4
        assert_same_as_on_one_device(found)
