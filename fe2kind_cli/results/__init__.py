"""The store: folders of JSON, NPZ and CSV, written atomically and read without pickle."""
