"""Run the command line as `python -m duio`."""

from duio.cli import main

if __name__ == "__main__":
    main()
