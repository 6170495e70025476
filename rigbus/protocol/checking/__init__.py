"""From a model to an experiment: held against its rig, its files and its devices."""
