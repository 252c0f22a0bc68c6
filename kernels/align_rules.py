"""The constants that all implementations of alignment share. Lengths are in half face widths."""

ROWS, COLUMNS = 24, 20
"""The template's points: from the brow to below the mouth, and cheek to cheek."""
POINTS = ROWS * COLUMNS
SPACING = 0.08
CENTRE_V = 0.1

MAX_ITERATIONS = 10
SETTLED = 4e-3
"""A smaller update is the last: the next would be about a tenth of it."""
LONGEST_STEP = 0.15
"""An update is cut to this length, beyond which the template's gradients say nothing."""
GROWTH_LIMIT = 1.3
"""A fit that changes the face's area by more than this in one frame is a false one."""

LOST = 0.5
"""Below this correlation the face is not there."""
SUDDEN_DROP = 0.12
"""After such a fall in correlation the face is also sought on a grid around its last place."""
SEARCH_SIDE = 7
SEARCH_STEP = 0.13

FLAT = 1e-3
"""Added to a patch's norm, in sample values, so that a blank frame correlates with nothing."""
