"""Events in, documents out. No I/O and no clock, so the command line, the workers and replays all agree."""
