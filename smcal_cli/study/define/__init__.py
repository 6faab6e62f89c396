"""From YAML or a dict to a checked study, and on to a plan of fits."""
