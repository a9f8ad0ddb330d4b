"""Checks of a result that do not share its solver's blind spots. They give findings, and never a status."""
