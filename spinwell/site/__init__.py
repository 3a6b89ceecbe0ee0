"""Where a sounding is made: its loops, its ground and the Earth's field."""

from dsp import memo
from spinwell.cache import DiskShelf

memo.shelf = DiskShelf()  # every kernel begins with a site, in whichever process it is made
