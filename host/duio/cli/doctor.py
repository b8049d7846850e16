"""duio doctor"""

from dataclasses import asdict

from duio.cli import options as o


def doctor(as_json: o.AsJson = False) -> None:
    """Show the tools, ports and probes found, and what is missing."""
    from duio.cli import show
    from duio.workflows import doctor as workflow

    found = workflow.doctor()
    if as_json:
        show.as_json(asdict(found))
        return
    show.table(
        ["tool", "version", "what it does"],
        ([t.name, t.version if t.found else "missing", t.purpose] for t in found.tools),
    )
    if attached := [*found.ports, *found.probes]:
        show.table(
            ["port", "USB serial number", "device", "board"],
            ([a.port or "(debug probe)", a.serial, a.description, a.board] for a in attached),
        )
    else:
        show.say("No serial port or debug probe is plugged in. Emulated boards need none.")
    for port in found.ports:
        if port.problem:
            show.say(f"{port.port}: {port.problem}")
    for tool in found.tools:
        if not tool.found:
            show.say(f"To install {tool.name}: {tool.install}")
