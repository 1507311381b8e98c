"""A `qt` module on PySide6 that follows the rules of PythonQt, so that what would break in Slicer breaks here.

Qt properties are attributes and cannot be called. Plain Qt objects take no new attributes. No call takes keywords.
Enumerations are integers, with no scoped names. A slot gets as many of a signal's arguments as it can take. Lists come
back as tuples. Unlike in PythonQt, connecting a signal that does not exist raises.
"""

import enum
import functools
import inspect
import traceback
import types

import shiboken6
from PySide6 import QtCore, QtGui, QtWidgets

slot_errors = []
"""Exceptions raised in slots. Slicer prints them and carries on, so the tests look here."""


class _Enum(int):
    def __new__(cls, native):
        self = super().__new__(cls, native.value)
        self.native = native
        return self

    def __or__(self, other):
        return _Enum(type(self.native)(int(self) | int(other)))


def wrap(value):
    if isinstance(value, enum.Enum):
        return _Enum(value)
    if isinstance(value, list):
        return tuple(wrap(item) for item in value)
    if not isinstance(value, shiboken6.Shiboken.Object):
        return value
    if "_wrapper" not in vars(value):
        _bind(object.__new__(wrapper_class(type(value))), value)
    return value._wrapper


def unwrap(value):
    if isinstance(value, (_Wrapper, _Enum)):
        return value.native
    if isinstance(value, (list, tuple)):
        return [unwrap(item) for item in value]
    return value


def _bind(wrapper, native):
    vars(wrapper)["native"] = native
    native._wrapper = wrapper


def _function(native):
    return lambda *arguments: wrap(native(*map(unwrap, arguments)))


def _class_member(native_class, name):
    for enumeration in _enumerations(native_class):
        if name in enumeration.__members__:
            return _Enum(enumeration[name])
    member = getattr(native_class, name)
    if isinstance(member, enum.EnumMeta):
        raise AttributeError(f"PythonQt has no scoped enumerations: leave out '{name}'")
    return _function(member) if callable(member) else member


@functools.cache
def _enumerations(native_class):
    members = (getattr(native_class, name, None) for name in dir(native_class) if name[0].isupper())
    return [member for member in members if isinstance(member, enum.EnumMeta)]


def _argument_limit(slot):
    """PythonQt counts the arguments of functions and methods. Any other callable gets all that the signal has."""
    code = getattr(slot, "__code__", None)
    if code is None or code.co_flags & inspect.CO_VARARGS:
        return None
    return code.co_argcount - inspect.ismethod(slot)


class _Signal:
    def __init__(self, native, count):
        self._native, self._count = native, count

    def connect(self, slot):
        limit = _argument_limit(slot)

        def deliver(*arguments):
            try:
                slot(*map(wrap, arguments[:limit]))
            except Exception as error:
                slot_errors.append(error)
                traceback.print_exc()

        # PySide chooses among a signal's overloads by the number of the receiver's arguments.
        receivers = (lambda: deliver(), lambda a: deliver(a), lambda a, b: deliver(a, b))
        self._native.connect(receivers[self._count])
        return True


class _WrapperType(type):
    def __getattr__(cls, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return _class_member(cls._native_class, name)


class _Wrapper(metaclass=_WrapperType):
    def __init__(self, *arguments):
        _bind(self, self._native_class(*map(unwrap, arguments)))

    def _has_property(self, name):
        return isinstance(self.native, QtCore.QObject) and self.native.metaObject().indexOfProperty(name) >= 0

    def _signatures(self):
        meta = self.native.metaObject()
        methods = (meta.method(index) for index in range(meta.methodCount()))
        signals = [method for method in methods if method.methodType() == QtCore.QMetaMethod.Signal]
        found = {method.methodSignature().data().decode(): method.parameterCount() for method in signals}
        return found | getattr(self.native, "cpp_signals", {})

    def __getattr__(self, name):
        if name.startswith("_") or name == "native":
            raise AttributeError(name)
        if self._has_property(name):
            return wrap(self.native.property(name))
        if name[0].isupper():
            return _class_member(type(self.native), name)
        member = getattr(self.native, name)
        if isinstance(member, QtCore.SignalInstance):
            return _Signal(member, max(n for text, n in self._signatures().items() if text.startswith(name + "(")))
        return _function(member) if callable(member) else member

    def __setattr__(self, name, value):
        if self._has_property(name):
            if not self.native.setProperty(name, unwrap(value)):
                raise AttributeError(f"Property '{name}' of {type(self).__name__} does not accept {value!r}")
        elif "_native_class" in vars(type(self)):
            raise AttributeError(f"'{name}' does not exist on {type(self).__name__}, and C++ objects take no new ones")
        else:
            vars(self)[name] = value

    def connect(self, signature, slot):
        signatures = self._signatures()
        if signature not in signatures:
            raise AttributeError(f"{type(self).__name__} has no signal {signature}")
        return _Signal(getattr(self.native, signature.partition("(")[0]), signatures[signature]).connect(slot)


@functools.cache
def wrapper_class(native_class):
    parent = next((base for base in native_class.__bases__ if issubclass(base, shiboken6.Shiboken.Object)), None)
    base = _Wrapper if parent in (None, shiboken6.Shiboken.Object) else wrapper_class(parent)
    return _WrapperType(native_class.__name__, (base,), {"_native_class": native_class})


def _find_class(name):
    for package in (QtCore, QtGui, QtWidgets):
        if name.startswith("Q") and isinstance(getattr(package, name, None), type):
            return wrapper_class(getattr(package, name))
    raise AttributeError(f"module 'qt' has no attribute '{name}'")


qt = types.ModuleType("qt")
qt.__getattr__ = _find_class
