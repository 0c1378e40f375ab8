"""lhotse's own command line. Importing the package has registered our extractor with it."""

from lhotse.bin.modes import cli

if __name__ == "__main__":
    cli()
