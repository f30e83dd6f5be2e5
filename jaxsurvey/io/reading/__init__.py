"""Opening data files: text, workbooks, Parquet, Stata, SPSS and SAS.

Read `read.py` first.
"""
