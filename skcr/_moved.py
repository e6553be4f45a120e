"""Keep the old addresses of public names, which programs and pickles hold."""

import sys
from importlib import import_module

# The module that defined a name, and the one that does now.
_MOVED = {
    "RegressionTable": ("skcr.inference._printing", "skcr.tables._printing"),
    "regression_table": ("skcr.inference._regression_table", "skcr.tables._regression_table"),
}

for name, (old, new) in _MOVED.items():
    sys.modules[old] = module = import_module(new)
    setattr(import_module(old.rpartition(".")[0]), name, getattr(module, name))
