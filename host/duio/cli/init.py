"""duio init"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from duio.cli import options as o
from duio.errors import InputError
from duio.output import write_file


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("spec.toml"),
    platoon: Annotated[
        bool, Option("--platoon", help="The paper's platoon, in place of a general plant.")
    ] = False,
    as_json: o.AsJson = False,
) -> None:
    """Write a commented spec to start from."""
    from duio.cli import show
    from duio.spec import template

    path = path / "spec.toml" if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path} exists, and a spec is never replaced. Choose another name.")
    write_file(path, template("platoon" if platoon else "plant"))
    if as_json:
        show.as_json({"spec": path})
    else:
        show.say(f"Wrote {path}. Edit it, then try `duio design {path}` and `duio hil {path}`.")
