"""Each module `<model>_<method>.py` here finds a mode for `fit`, and holds that method as `METHOD`."""
