"""Marks for single cases of a test."""
import pytest


def exhaustive(*values):
    """A case whose code paths the test's other cases take too; see pytest.ini."""
    return pytest.param(*values, marks=pytest.mark.exhaustive)
