import pytest

from jaxsurvey.models import formula


@pytest.mark.parametrize("text", ["y ~ x", "y~b+a_1 + b", " C ~ np + I+log ", "y ~ y + lambda"])
def test_a_sum_of_columns_reads_as_formulaic_reads_it(text):
    assert formula._sum_of_columns(text) == formula._sides(text)


@pytest.mark.parametrize("text", ["y ~ x + 0", "y ~ 1", "y ~ a:b", "y ~ a.b", "y ~ a b", "~ x"])
def test_other_formulas_are_left_to_formulaic(text):
    assert formula._sum_of_columns(text) is None
