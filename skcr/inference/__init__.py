"""Tests, pseudo-observations, the bootstrap and coefficient tables."""

from skcr.inference._bootstrap import BootstrapResult, bootstrap
from skcr.inference._gray import gray_test
from skcr.inference._pseudo import pseudo_observations

__all__ = ["BootstrapResult", "bootstrap", "gray_test", "pseudo_observations"]
