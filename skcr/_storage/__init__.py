"""The saved forms of models, and the upgrades of older ones."""

from skcr._storage.document import read_json, write_json
from skcr._storage.left_out import refuse_left_out
from skcr._storage.saving import from_stored, to_stored
