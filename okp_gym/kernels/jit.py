"""How kernels are compiled and cached."""

import gc
import glob
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature
from numba.extending import overload

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, unchecked. No C code calls a kernel, so no wrapper for that is compiled.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Numba notices a change only in a kernel's own file, but kernels inline each other's rules.
# Nor does it tell code with bounds checks from code without.
_EDITION = bool(numba.config.BOUNDSCHECK) ^ zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
)


class _ForgivingCache(FunctionCache):
    """Numba's own raises on a file that was cut short, or a disk that is full. Either costs only a compilation.

    Numba writes its index before the code that it names. If the second write fails, or two processes write at once, the
    index can name the code of another signature.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
            if loaded is None or loaded.signature.args == normalize_signature(sig)[0]:
                return loaded
        except Exception:
            pass
        with suppress(OSError):
            self.flush()
        return None

    def flush(self) -> None:
        """Remove the code as well, since a new index gives out the same file names again."""
        for code in Path(self.cache_path).glob(f"{glob.escape(self._impl.filename_base)}.*.nbc"):
            code.unlink(missing_ok=True)
        super().flush()

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _CompilerWithoutGC(Compiler):
    """Compiling makes many objects that stay alive, and the garbage collector would keep walking through them."""

    def compile_extra(self, func: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()


def kernel(function: _Function, **options: bool) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    function.__qualname__ += f"_{_EDITION:08x}"  # The cache file takes this name.
    compiled = numba.njit(pipeline_class=_CompilerWithoutGC, **_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # Neither the install folder nor the user's cache folder is writable.
        compiled._cache = _ForgivingCache(function)
    if numba.config.DISABLE_JIT or _is_plain(function.__annotations__.get("return")):
        return cast(_Function, compiled)
    return cast(_Function, _interruptible(compiled))


def _is_plain(kind: Any) -> bool:
    """Whether a result of this type holds only numbers."""
    if get_origin(kind) is tuple:
        return all(map(_is_plain, get_args(kind)))
    return kind in (None, bool, int, float)


def _interruptible(compiled: Any) -> Callable[..., Any]:
    """Numba runs Python code to hand back an array, and a Ctrl-C noticed there comes out as a `SystemError`."""

    @wraps(compiled.py_func)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return compiled(*args, **kwargs)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    call._numba_type_ = numba.typeof(compiled)  # type: ignore[attr-defined]  # So that kernels can call it too.
    return call


def long_kernel(function: _Function) -> _Function:
    """A kernel during which other threads may run."""
    return kernel(function, nogil=True)


def in_place_kernel(function: _Function) -> _Function:
    """A kernel that neither allocates nor returns an array. It counts no references, so it compiles and runs faster."""
    return kernel(function, _nrt=False)


class _RuleDispatcher(CPUDispatcher):
    """Compiles a rule once for each set of argument types, and not again for each constant that it is passed."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def rule(function: _Function, inline: bool = True) -> _Function:
    """Mark a function that allocates nothing: kernels inline it, and Python may call it as it is.

    Numba's `register_jitable` does the same, but compiles the function anew for each kind of caller.
    """
    options = {"nopython": True, "forceinline": inline, "_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    dispatcher = _RuleDispatcher(function, targetoptions=options)
    # The type refers to its dispatcher only weakly, so the function holds both.
    vars(function).update(_dispatcher=dispatcher, _numba_type_=numba.types.Dispatcher(dispatcher))
    return function


def rule_by_type(versions: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """One rule from several, by the class of the named tuple that is its first argument."""

    def call(first: Any, *others: Any) -> Any:
        return versions[type(first)](first, *others)

    @overload(call, strict=False, jit_options={"forceinline": True, "_nrt": False, **_OPTIONS})
    def compiled(first: Any, *others: Any) -> Any:
        version = versions[first.instance_class]
        return lambda first, *others: version(first, *others)

    return call


def long_rule(function: _Function) -> _Function:
    """A rule that need not be inlined, since a copy at each call would only lengthen the compilation."""
    return rule(function, inline=False)


@rule
def index(position: int) -> np.uint64:
    """A position that is known not to be negative, so that indexing need not look for one counted from the end."""
    return np.uint64(position)
