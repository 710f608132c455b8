"""This is a package so that its shared service stops after the last of its tests."""
