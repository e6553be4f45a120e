"""Write the manual's tables of what works with what: python -m tests.battery [NAME ...]"""

import sys

import matplotlib

from tests.battery.tables import TABLES, write

matplotlib.use("agg")
matplotlib.rcParams["figure.max_open_warning"] = 0
for table in TABLES:
    write(table, sys.argv[1:])
