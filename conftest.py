"""What all tests and docstring examples share. Most of their time is tracing and compiling."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurvey as jsv
from jaxsurvey.runtime import compile


@pytest.fixture(autouse=True)
def usual_imports(doctest_namespace):
    doctest_namespace.update(jsv=jsv, np=np, pd=pd, jnp=jnp)


@pytest.fixture(autouse=True, scope="session")
def one_compilation_cache(tmp_path_factory):
    """A new cache for each run, which its workers share."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # The library's own cache would not see a test's change to a constant, and is the user's.
    os.environ["JAXSURVEY_CACHE"] = "off"
    compile._HOT_SECONDS = float("inf")  # Or what is compiled would depend on the machine's load.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, where they share their traces."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
