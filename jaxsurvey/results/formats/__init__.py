"""A `Display` in each format. Text from the data stays text in all of them."""
