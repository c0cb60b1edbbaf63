"""`python -m sinemod` is the `sinemod` command."""

from sinemod.cli import main

main(prog_name="sinemod")
