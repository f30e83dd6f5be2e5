def test_a_format_without_notes_gives_its_caution_on_standard_error(run):
    line = "estimate data.csv --weights w --gini y --by g"
    status, table, errors = run(line)
    assert (status, errors) == (0, "") and "Caution" in table
    status, rows, errors = run(f"{line} --format csv")
    assert status == 0 and "Caution" not in rows
    assert "warning: Caution: coverage may fall short of 95% for (g=a, y)" in errors
