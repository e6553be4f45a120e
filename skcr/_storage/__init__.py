"""The saved forms of models, and the upgrades of older ones."""

from skcr._storage.saving import from_stored, to_stored
