"""The MicroPython back end."""

from duio_codegen.micropython.files import adapter_files, observer_files

__all__ = ["adapter_files", "observer_files"]
