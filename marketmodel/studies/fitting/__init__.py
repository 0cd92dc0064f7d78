"""Fitting an instance's keys to observed prices."""
