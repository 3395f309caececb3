"""Sizes beyond which a problem is refused instead of left to run for hours."""

MAX_DEGREE = 1000
MAX_DELAYS = 5000
MAX_POWER = 1000
MAX_NUMBER_BITS = 400_000
MAX_EXPANSION_WORK = 3e9  # machine-word products in one exact expansion
MAX_TEXT_LENGTH = 200_000
MAX_NESTING = 100
MAX_ROOTS = 500_000
MAX_FILE_BYTES = 64 * 2**20
DELAY_RANGE = (1e-100, 1e100)
MAX_COORDINATE = 1e150
MIN_TOLERANCE = 1e-14
