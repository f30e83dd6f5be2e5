"""A file for each estimator: its plan and its equations."""
