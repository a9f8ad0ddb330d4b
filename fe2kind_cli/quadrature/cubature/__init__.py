"""Adaptive integration in several dimensions, with nodes that follow the curves on which an integrand is rough."""
