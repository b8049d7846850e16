"""The release number, which is that of the code generator."""

from duio_codegen import __version__

__all__ = ["__version__"]
