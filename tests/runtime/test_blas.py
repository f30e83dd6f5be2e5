import pandas as pd
import pytest
import threadpoolctl

import jaxsurvey as jsv
from jaxsurvey.runtime import blas, blas_threads


def threads():
    return {library.num_threads for library in blas._LIBRARIES}


@pytest.mark.skipif(not blas._LIBRARIES, reason="This BLAS has no setting for its threads.")
def test_blas_rests_inside_a_call_and_the_callers_threads_come_back_after_an_error():
    seen = []

    def statistic(columns, weights):
        seen.append(threads())
        with blas_threads(wanted=True):
            seen.append(threads())
        seen.append(threads())
        return columns["unknown"]

    with threadpoolctl.threadpool_limits(2, "blas"):
        with pytest.raises(jsv.SurveyError):
            jsv.Survey(pd.DataFrame({"y": [1.0, 2.0]})).estimate(statistic)
        assert [*seen[:3], threads()] == [{1}, {2}, {1}, {2}]
