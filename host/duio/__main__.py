"""Run the command line as `python -m duio`."""

from duio.cli import main

main()
