"""From YAML to validated experiments, and the tables that configs and commands read."""
