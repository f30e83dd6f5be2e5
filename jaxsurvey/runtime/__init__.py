"""How kernels are run: fixed shapes, compiling, batches, devices, options and progress.

Nothing here knows of surveys. Read `compile.py` first.
"""
