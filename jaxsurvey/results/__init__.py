"""What the user gets back: estimates, intervals and tests."""
