"""What runs on any pricer: curves, yield files, instruments, lattices, calibration and scenarios."""
