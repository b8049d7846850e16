"""The tables and keys of a spec, with the range of each value.

Matrices and other values with several forms are typed `object`, and checked where they are read.
"""

from collections.abc import Mapping
from typing import Annotated, Any, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from duio.error_text import shown, suggest
from duio.model import PlatoonControl, Settings
from duio.spec.readers.limits import MAX_MAGNITUDE, MAX_NAME, MAX_NODES, MAX_SIZE
from duio.synthesis.schemes import SCHEMES

SENSORS = ("position", "speed", "gap", "gap_rate", "acceleration")
_ALONE = ""


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError(f"{shown(text)} holds a control or invisible character. Remove it.")
    return text


def _name(text: str) -> str:
    if not text or text != text.strip():
        raise ValueError(f"{shown(text)} is empty or has a space at one end. Type the name alone.")
    return text


def _scheme(name: object) -> object:
    if not (isinstance(name, str) and name in (*SCHEMES, "auto")):
        raise ValueError(f"{shown(name)} is not a choice. {suggest(str(name), [*SCHEMES, 'auto'])}")
    return name


def _one_of(*choices: str) -> BeforeValidator:
    def check(value: object) -> object:
        if value not in choices:
            raise ValueError(f"{shown(value)} is not a choice. {suggest(str(value), choices)}")
        return value

    return BeforeValidator(check)


def _or_auto(value: object, check: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, str) and value != "auto":
        raise ValueError(
            f'must be a number without quotes or a unit, or "auto", not {shown(value)}.'
        )
    return value if isinstance(value, str) else check(value)


def _or_number(value: object, check: ValidatorFunctionWrapHandler) -> object:
    """A number is checked as the table { all = number }, and stays a number."""
    return check(dict(value)) if isinstance(value, Mapping) else check({_ALONE: value})[_ALONE]


def _or_text(value: object, check: ValidatorFunctionWrapHandler) -> object:
    return value if isinstance(value, str) else check(value * 1 if type(value) is bool else value)


def _dotted(value: object) -> object:
    """TOML makes a table of motor.R, and an FMU has that as one name. A list sets an array."""
    if not isinstance(value, Mapping):
        return value
    flat: dict[str, object] = {}
    for key, item in value.items():
        if isinstance(inner := _dotted(item), dict):
            flat |= {f"{key}.{name}": own for name, own in inner.items()}
        elif isinstance(item, list):
            flat |= {f"{key}[{k}]": own for k, own in enumerate(item, 1)}
        else:
            flat[key] = item
    return flat


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


WHOLE = BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)
Number = Annotated[float, Field(allow_inf_nan=False, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0, le=MAX_MAGNITUDE)]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=MAX_MAGNITUDE)]
Chance = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1)]
Distance = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1000)]
Text = Annotated[str, Field(max_length=MAX_NAME), AfterValidator(_printable)]
Name = Annotated[Text, AfterValidator(_name)]
Label = Annotated[str, Field(max_length=1000)]
Names = Annotated[list[Name], Field(max_length=MAX_SIZE), BeforeValidator(_listed)]
Sizes = Annotated[dict[str, NonNegative], WrapValidator(_or_number)]
Positives = Annotated[dict[str, Positive], WrapValidator(_or_number)]
Lags = Annotated[list[Annotated[Number, Field(ge=1e-9)]], BeforeValidator(_listed)]
Links = list[Annotated[list[object], Field(min_length=2, max_length=2)]]
Parameter = Annotated[Number, WrapValidator(_or_text)]
Span = Annotated[list[Number], Field(min_length=2, max_length=2)]
Pair = Annotated[list[Name], Field(min_length=2, max_length=2)]


class Table(BaseModel):
    """A TOML table that takes its own keys only, each with its own type."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data:
            if key not in keys:
                raise ValueError(f"unknown key {shown(key)}. {_remedy(str(key), keys)}")
        return {key: value for key, value in data.items() if value is not None}


class Matrices(Table):
    A: object = None
    B: object = None
    Ad: object = None
    Bd: object = None


class PlantTable(Matrices):
    states: Names | None = None
    inputs: Names | None = None
    input_bound: Positive
    units: dict[str, Text] = {}
    operating_point: dict[str, Number] = {}
    modulus: dict[str, Positive] = {}
    delay: Sizes | None = None
    length: Distance = 0.0


class PlatoonTable(Table):
    vehicles: Annotated[int, Field(ge=1, le=MAX_NODES), WHOLE]
    tau: Lags = [0.07]
    input_bound: Positive = 20.0
    sensors: Annotated[list[Annotated[str, _one_of(*SENSORS)]], BeforeValidator(_listed)] = list(
        SENSORS[:2]
    )
    commands: Annotated[str, _one_of("all", "followers", "none")] = "all"
    disturbance: bool = False
    length: Distance = 0.0
    delay: NonNegative = 0.0
    horizon: Annotated[int, Field(ge=0), WHOLE] | None = None


class NodeTable(Table):
    name: Name
    C: object
    D: object = None
    outputs: Names | None = None
    known_inputs: Names = []
    estimates: Names | None = None
    same_row: bool = False


class NetworkTable(Table):
    links: Links | None = None
    one_way: Links | None = None
    message_period: Positive | None = None
    max_delay: NonNegative | None = None
    timeout: Positive | None = None
    share_inputs: bool = False


class DesignTable(Table):
    decay: Annotated[Positive, WrapValidator(_or_auto)] = cast(float, Settings.decay)
    zero_margin: NonNegative = Settings.zero_margin
    scheme: Annotated[str, BeforeValidator(_scheme)] = Settings.scheme
    chi: NonNegative | None = None
    gamma: NonNegative | None = None
    kappa: Chance | None = None
    warmup: NonNegative | None = None
    noise: Sizes | None = None
    input_rate: Positive | None = None
    input_size: Positives | None = None
    input_time: Positives | None = None
    process_noise: Sizes | None = None
    gate: Annotated[Number, Field(ge=1)] | None = None
    alert_limit: Positives | None = None


class WaveTable(Table):
    offset: Number = 0.0
    steps: object = None
    sines: list[Annotated[list[Number], Field(min_length=3, max_length=3)]] = []
    amplitude: Number | None = None
    omega: NonNegative | None = None
    hz: NonNegative | None = None
    phase: Number | None = None
    phase_step: Number | None = None
    csv: str | None = None
    speed: object = None
    column: str | None = None
    time: str | None = None
    unit: str | None = None


class ControlTable(Table):
    ks: Number = PlatoonControl.ks
    kv: Number = PlatoonControl.kv
    ka: Number = PlatoonControl.ka
    gap: Positive = PlatoonControl.gap
    engage: NonNegative = PlatoonControl.engage


def _law(value: object) -> object:
    if not callable(value) and value not in (laws := ("headway", "paper", "feedback")):
        raise ValueError(f"{shown(value)} is not a choice. {suggest(str(value), laws)}")
    return value


def _pairs(value: object) -> object:
    rows = value.tolist() if hasattr(value, "tolist") else value
    return [rows] if isinstance(rows, list) and not any(isinstance(k, list) for k in rows) else rows


def _or_hold(value: object, check: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, str) and value not in ("hold", "continue"):
        raise ValueError(
            f'must be a number without quotes, "hold" or "continue", not {shown(value)}.'
        )
    return value if isinstance(value, str) else check(value)


class ControllerTable(Table):
    law: Annotated[object, BeforeValidator(_law)]
    limits: Annotated[list[Span], BeforeValidator(_pairs)] | None = None
    if_invalid: Annotated[Number, WrapValidator(_or_hold)] | None = None
    engage: NonNegative | None = None
    ks: Number | None = None
    kv: Number | None = None
    ka: Number | None = None
    gap: Positive | None = None
    headway: Positive | None = None
    fallback_headway: Positive | None = None
    standstill: Distance | None = None
    kp: Annotated[Positive, Field(le=100)] | None = None
    kd: Annotated[NonNegative, Field(le=100)] | None = None
    K: object = None


class TruePlantTable(Matrices):
    tau: Lags | None = None
    fmu: object = None
    variables: dict[str, Label] = {}
    parameters: Annotated[dict[str, Parameter], BeforeValidator(_dotted)] = {}


class ScenarioTable(Table):
    duration: Positive
    x0: object = None
    inputs: object = None
    noise: Sizes | None = None
    process_noise: Sizes | None = None
    input_size: Sizes | None = None
    input_time: Positives | None = None
    plant: TruePlantTable | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = 0
    control: ControlTable | None = None


class Window(Table):
    start: NonNegative = 0.0
    end: Annotated[float, Field(gt=0)] = float("inf")

    @model_validator(mode="after")
    def _ordered(self) -> "Window":
        if self.end <= self.start:
            raise ValueError(f"end ({self.end:g}) must be later than start ({self.start:g}).")
        return self


class Impairment(Table):
    loss: Chance = 0.0
    burst: Annotated[Number, Field(ge=1)] = 1.0
    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0
    duplicate: Chance = 0.0
    reorder: Chance = 0.0
    corrupt: Chance = 0.0


class OutageTable(Window):
    between: Pair | None = None
    sender: Name | None = Field(None, alias="from")
    to: Name | None = None
    node: Name | None = None


class LinkTable(OutageTable, Impairment):
    pass


class SensorTable(Window):
    node: Name
    outputs: Names | None = None
    noise: NonNegative = 0.0
    bias: Number = 0.0
    dropout: Chance = 0.0
    missing: Chance = 0.0
    period: NonNegative = 0.0
    stuck: bool = False
    drift: Number = 0.0
    jump: Number = 0.0
    jump_chance: Chance = 1.0
    resolution: NonNegative = 0.0
    value: float | None = None


class LateStartTable(Table):
    node: Name
    at: Positive


class RebootTable(Table):
    node: Name
    at: NonNegative
    down: NonNegative = 0.0


class ClockTable(Table):
    node: Name
    phase: NonNegative = 0.0
    drift: Annotated[Number, Field(ge=-100_000, le=100_000)] = 0.0


class FaultsTable(Impairment):
    link: list[LinkTable] = []
    outage: list[OutageTable] = []
    sensor: list[SensorTable] = []
    reboot: list[RebootTable] = []
    late_start: list[LateStartTable] = []
    clock: list[ClockTable] = []


class CheckTable(Table):
    settle: NonNegative
    tolerance: Positives
    recovery: NonNegative | None = None
    least_gap: NonNegative = 0.0


class ColumnTable(Table):
    column: Label | None = None
    east: Label | None = None
    north: Label | None = None
    latitude: Label | None = None
    longitude: Label | None = None
    unit: Name | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    missing: Annotated[list[Number], BeforeValidator(_listed)] = []

    @model_validator(mode="after")
    def _one_way(self) -> "ColumnTable":
        given = [
            k for k in ("column", "east", "north", "latitude", "longitude") if getattr(self, k)
        ]
        if given not in ([], ["column"], ["east", "north"], ["latitude", "longitude"]):
            raise ValueError("give column, or east and north, or latitude and longitude.")
        return self

    @property
    def is_position(self) -> bool:
        """Whether it has two coordinates."""
        return bool(self.east or self.latitude)

    @property
    def coordinates(self) -> tuple[str, str]:
        """Their columns."""
        return self.east or self.latitude or "", self.north or self.longitude or ""


def _as_column(value: object) -> object:
    return {"column": value} if isinstance(value, str) else value


class LogTable(Table):
    time: Label | None = None
    time_unit: Annotated[str, _one_of("s", "ms", "us", "ns", "min", "h")] | None = None
    time_format: Text | None = None
    headings: Annotated[list[Text], Field(max_length=MAX_SIZE)] = []
    interval: Annotated[Number, Field(ge=1e-9, le=1e9)] | None = None
    split: Label | None = None
    only: Label | int | None = None
    vehicles: Annotated[list[Name | int], Field(max_length=MAX_NODES)] = []
    dbc: Annotated[list[str], BeforeValidator(_listed)] = []
    convert: bool = False
    start: NonNegative = 0.0
    end: Positive | None = None
    max_gap: Positive | None = None
    causal: bool | None = None
    glitch: Positive | None = None
    columns: dict[str, Annotated[ColumnTable, BeforeValidator(_as_column)]] = {}


class Document(Table):
    name: Name | None = None
    period: Annotated[Number, Field(ge=1e-9)]
    plant: PlantTable | None = None
    platoon: PlatoonTable | None = None
    node: Annotated[list[NodeTable], Field(max_length=MAX_NODES)] = []
    network: NetworkTable = Field(default_factory=NetworkTable)
    design: DesignTable = Field(default_factory=DesignTable)
    control: ControllerTable | None = None
    scenario: ScenarioTable | None = None
    faults: FaultsTable = Field(default_factory=FaultsTable)
    check: CheckTable | None = None
    ranges: dict[str, Positive] = {}
    can: dict[str, object] = {}
    log: LogTable = Field(default_factory=LogTable)


_HOMES: dict[str, type[Table]] = {
    "above the first table": Document,
    "in [plant]": PlantTable,
    "in [platoon]": PlatoonTable,
    "in [[node]]": NodeTable,
    "in [network]": NetworkTable,
    "in [design]": DesignTable,
    "in [control]": ControllerTable,
    "in [scenario]": ScenarioTable,
    "in [scenario.control]": ControlTable,
    "in [faults]": FaultsTable,
    "in [check]": CheckTable,
    "in [log]": LogTable,
}


def _remedy(key: str, keys: list[str]) -> str:
    homes = [home for home, table in _HOMES.items() if key in table.model_fields]
    advice = suggest(key, keys)
    return f"{advice} {shown(key)} belongs {' or '.join(homes)}." if homes else advice
