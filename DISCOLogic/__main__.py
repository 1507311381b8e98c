"""`python -m DISCOLogic` is the `disco` command."""

from .cli import program

if __name__ == "__main__":
    program()
