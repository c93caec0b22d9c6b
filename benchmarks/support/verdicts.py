"""Marks the figures that miss their targets, and keeps a list of them for the exit status."""

failures = []


def verdict(passed, what):
    if not passed:
        failures.append(what)
    return "" if passed else "  FAILS"
