"""The platoon benchmark: the paper's platoon, with vehicle j driven by 2 sin(t - 0.3 j)."""


def platoon(vehicles=4, period=0.01, duration=8.0, settle=2.0, tolerance=0.3, **tables):
    """The spec as a dict. Further tables are merged in, as in design={"scheme": "routed"}."""
    spec = {
        "name": "platoon",
        "period": period,
        "platoon": {"vehicles": vehicles},
        "scenario": {
            "duration": duration,
            "inputs": {"all": {"amplitude": 2, "omega": 1, "phase_step": -0.3}},
        },
        "check": {"settle": settle, "tolerance": tolerance},
    }
    return spec | {name: spec.get(name, {}) | table for name, table in tables.items()}
