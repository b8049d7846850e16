"""The functions of each FMI version that an FMU must export, and that ours has no use for.

Each is given by the C types of its arguments, after the instance. All return a status.
"""

_SOME = "const uint32_t *", "size_t"
"""Value references, and their number."""
_SOME_2 = "const unsigned int *", "size_t"
_BY_TYPE = {
    "Float32": "float",
    **{f"Int{bits}": f"int{bits}_t" for bits in (8, 16, 64)},
    **{f"UInt{bits}": f"uint{bits}_t" for bits in (8, 16, 32, 64)},
    "String": "char const *",
}
_DERIVATIVE = (*_SOME, *_SOME, "const double *", "size_t", "double *", "size_t")
_FRACTIONS = (*_SOME, "uint64_t *", "uint64_t *")
_GIVEN_FRACTIONS = (*_SOME, "const uint64_t *", "const uint64_t *")

UNUSED: dict[int, dict[str, tuple[str, ...]]] = {
    2: {
        "GetString": (*_SOME_2, "char const * *"),
        "SetString": (*_SOME_2, "char const * const *"),
        "GetDirectionalDerivative": (*_SOME_2, *_SOME_2, "const double *", "double *"),
        "SetRealInputDerivatives": (*_SOME_2, "const int *", "const double *"),
        "GetRealOutputDerivatives": (*_SOME_2, "const int *", "double *"),
        "CancelStep": (),
        "GetStatus": ("fmi2StatusKind", "fmi2Status *"),
        "GetIntegerStatus": ("fmi2StatusKind", "int *"),
        "GetStringStatus": ("fmi2StatusKind", "char const * *"),
    },
    3: {
        **{f"Get{name}": (*_SOME, f"{kind} *", "size_t") for name, kind in _BY_TYPE.items()},
        **{f"Set{name}": (*_SOME, f"{kind} const *", "size_t") for name, kind in _BY_TYPE.items()},
        "GetBinary": (*_SOME, "size_t *", "uint8_t const * *", "size_t"),
        "SetBinary": (*_SOME, "const size_t *", "uint8_t const * const *", "size_t"),
        "GetClock": (*_SOME, "bool *"),
        "SetClock": (*_SOME, "const bool *"),
        "GetNumberOfVariableDependencies": ("uint32_t", "size_t *"),
        "GetVariableDependencies": (
            *("uint32_t", "size_t *", "uint32_t *", "size_t *"),
            *("fmi3DependencyKind *", "size_t"),
        ),
        "GetDirectionalDerivative": _DERIVATIVE,
        "GetAdjointDerivative": _DERIVATIVE,
        "GetOutputDerivatives": (*_SOME, "const int32_t *", "double *", "size_t"),
        "GetIntervalDecimal": (*_SOME, "double *", "fmi3IntervalQualifier *"),
        "GetIntervalFraction": (*_FRACTIONS, "fmi3IntervalQualifier *"),
        "GetShiftDecimal": (*_SOME, "double *"),
        "GetShiftFraction": _FRACTIONS,
        **{f"Set{name}Decimal": (*_SOME, "const double *") for name in ("Interval", "Shift")},
        **{f"Set{name}Fraction": _GIVEN_FRACTIONS for name in ("Interval", "Shift")},
        **{f"Enter{mode}Mode": () for mode in ("Event", "Configuration", "ContinuousTime", "Step")},
        "ExitConfigurationMode": (),
        "EvaluateDiscreteStates": (),
        "UpdateDiscreteStates": (*("bool *",) * 5, "double *"),
        "CompletedIntegratorStep": ("bool", "bool *", "bool *"),
        "SetTime": ("double",),
        "SetContinuousStates": ("const double *", "size_t"),
        "GetContinuousStateDerivatives": ("double *", "size_t"),
        "GetEventIndicators": ("double *", "size_t"),
        "GetContinuousStates": ("double *", "size_t"),
        "GetNominalsOfContinuousStates": ("double *", "size_t"),
        "GetNumberOfEventIndicators": ("size_t *",),
        "GetNumberOfContinuousStates": ("size_t *",),
        "ActivateModelPartition": ("uint32_t", "double"),
    },
}
