"""The names that docstring examples take for granted."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurvey as jsv


@pytest.fixture(autouse=True)
def usual_imports(doctest_namespace):
    doctest_namespace.update(jsv=jsv, np=np, pd=pd, jnp=jnp)
