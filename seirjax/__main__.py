"""`python -m seirjax` is `seirjax`."""

from seirjax.cli import main

if __name__ == "__main__":
    main()
