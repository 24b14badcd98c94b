"""A package, so that tests import their helpers by their place, as in test.fleet.support."""
