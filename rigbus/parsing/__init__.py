"""Reading the files that people write: as they save them, with a line for every problem."""
