"""``python -m pgre``."""

from pgre.cli import main

main()
