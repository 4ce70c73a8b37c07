"""A module for each command. One named `price_tables`, say, is a part of `price`."""
