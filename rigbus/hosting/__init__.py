"""The process round a device: its driver, cues, lease and place in a run."""
