"""Save a bus's frames through python-can."""

import hashlib
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from duio.boards.building import cache_folder
from duio.errors import InputError, optional
from duio.output import replacing, writing
from duio.sim.can_bus import Listener
from duio_codegen.ecu.application import Frame
from duio_codegen.ecu.frames import Bus


def _receipt(path: Path) -> Path:
    """Most of these formats have no room for a mark, so the cache notes each capture's hash."""
    with path.open("rb") as file:
        return cache_folder() / "captures" / hashlib.file_digest(file, "sha256").hexdigest()


def is_capture(path: Path) -> bool:
    """Tell a capture of ours."""
    return _receipt(path).exists()


@contextmanager
def capturing(path: Path, bus: Bus) -> Iterator[Listener]:
    """However the block ends, the frames so far are saved, if there are any."""
    can, started, frames = optional("can", "python-can", "can", "--capture"), time.time(), 0
    with tempfile.TemporaryDirectory(prefix="duio-capture-") as folder:
        draft = Path(folder, "capture" + "".join(path.suffixes[-1 - (path.suffix == ".gz") :]))
        try:
            writer = can.Logger(draft)
        except (ValueError, NotImplementedError) as error:
            formats = ", ".join(sorted(can.io.MESSAGE_WRITERS))
            raise InputError(f"{path}: python-can cannot write this. It has {formats}.") from error

        def note(ended: float, frame: Frame) -> None:
            nonlocal frames
            frames += 1
            kind = {"is_extended_id": bus.extended, "is_fd": bus.fd, "bitrate_switch": bus.switches}
            with writing(path):
                writer(can.Message(started + ended, frame.id, data=frame.data, channel=0, **kind))

        try:
            if bus.fd and ".trc" in draft.name.lower():
                raise InputError(f"{path}: python-can writes no CAN FD as TRC. Use .asc or .blf.")
            yield note
        finally:
            writer.stop()
            if frames:
                with replacing(path, is_capture) as file, draft.open("rb") as whole:
                    shutil.copyfileobj(whole, file)
                with suppress(OSError):
                    _receipt(path).parent.mkdir(parents=True, exist_ok=True)
                    _receipt(path).touch()
