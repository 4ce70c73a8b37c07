"""Where the table is in a file, and which of its cells make each series."""
