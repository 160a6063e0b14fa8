"""`python -m gridtoll`."""

from gridtoll.cli import main

if __name__ == "__main__":
    main()
