"""`python -m dprox`, which batch scripts use."""

from dprox.cli import main

if __name__ == "__main__":
    main()
