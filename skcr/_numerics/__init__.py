"""Arrays in, arrays out. This package imports only NumPy and SciPy."""

import numpy as np

# glibc hands freed memory back to the system at once, until it has seen one large block
# freed. Paging it in again can take as long as a fit itself, above all in fresh workers.
np.empty(30 * 2**20, dtype=np.uint8)
