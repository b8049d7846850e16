"""duio doctor"""

from dataclasses import asdict

from duio.cli import options as o


def doctor(as_json: o.AsJson = False) -> None:
    """Show the tools, ports and probes found, and what is missing."""
    from duio.cli import show
    from duio.workflows import doctor as workflow

    checkup = workflow.doctor()
    if as_json:
        show.as_json(asdict(checkup))
        return
    show.table(
        ["tool", "version", "what it does"],
        ([t.name, t.version if t.found else "missing", t.purpose] for t in checkup.tools),
    )
    if attached := [*checkup.ports, *checkup.probes]:
        show.table(
            ["port", "USB serial number", "device", "board"],
            ([a.port or "(debug probe)", a.serial, a.description, a.board] for a in attached),
        )
    else:
        show.say("No serial port or debug probe is plugged in. Emulated boards need none.")
    for port in checkup.ports:
        if port.problem:
            show.say(f"{port.port}: {port.problem}")
    for tool in checkup.tools:
        if not tool.found:
            show.say(f"To install {tool.name}: {tool.install}")
