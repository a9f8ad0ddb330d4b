"""Formulas: text is parsed into a graph of scalar operations, which is differentiated, rewritten and evaluated."""
