"""The hybrid executor, the runs that it logs, and sweeps of many runs."""
