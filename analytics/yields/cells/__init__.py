"""What one cell of a yield file says: a number, a date, a maturity or a publisher's code."""
