"""Bytes and tables as people save them."""
