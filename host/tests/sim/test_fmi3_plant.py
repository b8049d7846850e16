"""An FMI 3 plant with arrays, text and dotted names, from its sources."""

import os
import re
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

import duio
from outside import module, tool
from sim.test_true_plant import cart

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="cart" instantiationToken="t">
<CoSimulation modelIdentifier="cart" fixedInternalStepSize="0.005"/>
<ModelVariables>
<Float64 name="time" valueReference="0" causality="independent"/>
<Float64 name="x" valueReference="1" causality="output" initial="exact" start="0">
  <Dimension start="2"/></Float64>
<Float64 name="u" valueReference="2" causality="input" start="0"><Dimension start="2"/></Float64>
<Float64 name="drag.rate" valueReference="3" causality="parameter" variability="fixed" start="9 9">
  <Dimension start="2"/></Float64>
<String name="road" valueReference="4" causality="parameter" variability="fixed">
  <Start value="wet"/></String>
</ModelVariables>
<ModelStructure><Output valueReference="1"/></ModelStructure>
</fmiModelDescription>"""
BUILD = """<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="cart">
<SourceFileSet><SourceFile name="cart.c"/></SourceFileSet></BuildConfiguration>
</fmiBuildDescription>
"""
SOURCE = """
#include <stdbool.h>
#include <string.h>
#ifdef FMI3_OVERRIDE_FUNCTION_PREFIX
#define F(name) fmi3##name
#else
#define F(name) cart_fmi3##name
#endif
static double v[4][2] = {{0}, {0}, {0}, {9, 9}};
static int dry;
void *F(InstantiateCoSimulation)(void) { return v; }
int F(SetString)(void *i, int *r, size_t n, char **text) { dry = !strcmp(*text, "dry"); return 0; }
int F(GetFloat64)(void *i, int *r, size_t n, double *to, size_t size)
{ memcpy(to, v[*r], 16); return size == 2 ? 0 : 3; }
int F(SetFloat64)(void *i, int *r, size_t n, double *from, size_t size)
{ memcpy(v[*r], from, 16); return size == 2 ? 0 : 3; }
int F(DoStep)(void *i, double t, double h, bool last, bool *event, bool *end)
{
    for (int k = 0; k < 1000; k++) {
        v[1][0] += v[1][1] * h / 1000;
        v[1][1] += (dry * v[2][1] - (v[3][0] + v[3][1]) * v[1][1]) * h / 1000;
    }
    *event = *end = false;
    return 0;
}
"""
KEYS = {"variables": {"x1": "x[1]", "x2": "x[2]", "u1": "u[2]"}}


@pytest.fixture
def sources(tmp_path):
    header = Path(module("fmpy").__file__).with_name("c-code") / "fmi3Functions.h"
    names = set(re.findall(r"fmi3FullName\(fmi3(\w+)\)", header.read_text()))
    unused = [
        f"int F({name})(void) {{ return 0; }}\n" for name in names if f"({name})" not in SOURCE
    ]
    with zipfile.ZipFile(tmp_path / "cart.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION)
        archive.writestr("sources/buildDescription.xml", BUILD)
        archive.writestr("sources/cart.c", SOURCE + "".join(unused))
    return KEYS | {"fmu": tmp_path / "cart.fmu"}


@pytest.mark.slow
def test_compiled_as_advised_it_follows_the_model(sources):
    spec = cart(sources | {"parameters": {"drag": {"rate": [0.5, 1.5]}, "road": "dry"}})
    with pytest.raises(duio.BoardError, match="fmpy compile") as caught:
        duio.simulate(spec)
    advised = dict([re.search(r"with (\w+)=(\S+) set", str(caught.value)).groups()])
    advised["PATH"] = f"{Path(tool('cmake')).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run([tool("fmpy"), "compile", sources["fmu"]], env=os.environ | advised, check=True)
    ours, model = (duio.simulate(each).history.x for each in (spec, cart()))
    np.testing.assert_allclose(ours, model, atol=1e-4)


@pytest.mark.parametrize(
    ("parameters", "period", "said"),
    [
        ({}, 0.012, "fixed step of 0.005 s, so it cannot stop every 0.012 s"),
        ({"road": 1}, 0.01, "must be text in quotes"),
        ({"drag.rate[1]": "high"}, 0.01, "must be a number"),
        ({"drag": {"rate": [1, 2, 3]}}, 0.01, r"drag.rate\[3\]: the FMU has no such value"),
    ],
)
def test_what_it_cannot_do_is_refused(sources, parameters, period, said):
    with pytest.raises(duio.InputError, match=said):
        duio.design(cart(sources | {"parameters": parameters}) | {"period": period})
