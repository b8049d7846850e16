"""The release number, which is that of the code generator."""

from duio_codegen import __version__ as __version__
