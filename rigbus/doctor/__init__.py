"""The checks behind `rigbus doctor`, and their findings."""
