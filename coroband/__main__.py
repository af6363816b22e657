"""`python -m coroband` runs the command line."""

import importlib

if __name__ == "__main__":
    importlib.import_module("coroband.adapters.cli").main(prog_name="coroband")
