"""Which series are wanted, what kind of rate they hold, and in what units."""
