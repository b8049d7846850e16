"""MicroPython source in CPython, with a 32-bit board's arithmetic and stricter checks."""

import ast
import sys
from types import ModuleType, SimpleNamespace

import numpy as np


def wrapped(value):
    return (int(value) + 2**31) % 2**32 - 2**31


def small(value):
    assert not isinstance(value, int) or -(2**30) <= value < 2**30, "a board would allocate"
    return value


def shift_count(count):
    assert 0 <= count < 32, "chips differ on this shift"
    return count


class Pointer:
    """A viper pointer, but with its bounds checked."""

    def __init__(self, target, code):
        self.view = memoryview(target).cast("B").cast(code)

    def __getitem__(self, index):
        assert index >= 0
        return wrapped(self.view[index])

    def __setitem__(self, index, value):
        assert index >= 0
        self.view[index] = value % 256**self.view.itemsize


class AsOnABoard(ast.NodeTransformer):
    """Floats become single. In viper every result wraps at 32 bits, and objects must be small."""

    viper = False

    @staticmethod
    def through(name, node):
        return ast.Call(ast.Name(name, ast.Load()), [node], [])

    def visit_FunctionDef(self, node):
        self.viper = any(ast.unparse(d) == "micropython.viper" for d in node.decorator_list)
        assert not self.viper or len(node.args.args) <= 4
        self.generic_visit(node)
        self.viper = False
        return node

    def visit_Constant(self, node):
        if self.viper:
            small(node.value)
        return self.through("single", node) if isinstance(node.value, float) else node

    def visit_Call(self, node):
        if not self.viper:
            return self.generic_visit(node)
        if ast.unparse(node.func) == "int":
            (arg,) = node.args
            return self.through(
                "wrapped", arg if isinstance(arg, ast.Constant) else self.visit(arg)
            )
        node.args = [self.through("small", self.visit(arg)) for arg in node.args]
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not self.viper:
            return node
        assert not isinstance(node.op, ast.Div | ast.FloorDiv | ast.Mod | ast.Pow)
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = self.through("shift_count", node.right)
        return self.through("wrapped", node)

    def visit_AugAssign(self, node):
        if not self.viper:
            return self.generic_visit(node)
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        return ast.Assign([node.target], self.visit(value))


BOARD_NAMES = {
    "wrapped": wrapped,
    "small": small,
    "shift_count": shift_count,
    "single": np.float32,
    "ptr8": lambda target: Pointer(target, "B"),
    "ptr16": lambda target: Pointer(target, "H"),
    "ptr32": lambda target: Pointer(target, "I"),
}


def load_on_model(files, monkeypatch):
    """Import a node's files, and return its observer's module."""
    stand_ins = dict.fromkeys(("heap_lock", "heap_unlock", "mem_total"), lambda: 0)
    stand_ins |= dict.fromkeys(("const", "viper"), lambda same: same)
    monkeypatch.setitem(sys.modules, "micropython", SimpleNamespace(**stand_ins))
    for name, text in files.items():
        module = ModuleType(name.removesuffix(".py"))
        vars(module).update(BOARD_NAMES)
        tree = ast.fix_missing_locations(AsOnABoard().visit(ast.parse(text)))
        exec(compile(tree, name, "exec"), vars(module))
        if 'array("f"' in text:
            module.vector = lambda size: np.zeros(size, np.float32)
        monkeypatch.setitem(sys.modules, module.__name__, module)
    return module.node
