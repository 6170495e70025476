"""Run folders: writing, reading, verifying and exporting."""
