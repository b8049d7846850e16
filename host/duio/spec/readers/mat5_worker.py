"""SciPy's reader of MAT files, as a program: a damaged file can crash it, and so only this process.

It takes pickled files of one variable on standard input, and answers each on standard output.
"""

import inspect
import io
import pickle
import sys
import warnings
from typing import Any

import numpy as np
from scipy import io as matlab
from scipy import sparse

_MEMORY_BYTES = 2**31


def _plain(value: Any) -> object:
    """An array, a dict for a struct, a tuple for a sparse matrix, or None for anything else."""
    if sparse.issparse(value):
        return value.shape, value.indptr, value.indices, value.data
    if type(value) is not np.ndarray:
        return None
    if value.dtype.names is None:
        return value if value.dtype.kind in "biufc" else None
    names = value.dtype.names
    return {name: _plain(value[name].item()) for name in names} if value.size == 1 else list(names)


def _serve() -> None:
    if sys.platform == "linux":  # A field inside a struct may claim any size.
        import resource

        limits = resource.getrlimit(resource.RLIMIT_DATA)
        if not 0 <= limits[0] <= _MEMORY_BYTES:
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, limits[1]))
    warnings.simplefilter("error", matlab.matlab.MatReadWarning)
    # Since SciPy 1.15 the default converts a sparse matrix, before its index has been checked.
    options = dict.fromkeys({"spmatrix"} & set(inspect.signature(matlab.loadmat).parameters), False)
    while True:  # until the input ends
        name, file = pickle.load(sys.stdin.buffer)
        try:
            answer = _plain(matlab.loadmat(io.BytesIO(file), **options)[name])
        except Exception as error:
            answer = ValueError(str(error) or type(error).__name__)
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
