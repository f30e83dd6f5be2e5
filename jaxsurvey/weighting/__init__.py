"""Steps that change the weights."""
