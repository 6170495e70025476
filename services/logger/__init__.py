"""The logger: from spools to the run folder."""
