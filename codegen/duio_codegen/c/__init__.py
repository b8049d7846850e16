"""The C back end."""

from duio_codegen.c.files import adapter_files, network_files, observer_files

__all__ = ["adapter_files", "network_files", "observer_files"]
