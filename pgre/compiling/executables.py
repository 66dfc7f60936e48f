"""Compiled functions, kept in the process and, where that is possible, between processes."""

import io
import pickle
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Wrapped
from jax.tree_util import PyTreeDef, keystr

from pgre.compiling import disk, fingerprint

_MOST_IN_MEMORY = 64


@dataclass
class _Entry:
    compiled: Compiled | None = None
    # Chains start together: those that need the same code wait for one of them, and no others.
    lock: Any = field(default_factory=threading.Lock)


@dataclass
class _Kept:
    by_key: OrderedDict[Hashable, _Entry] = field(default_factory=OrderedDict)
    compilations: int = 0
    bypassed: bool = False


_kept = _Kept()
_lock = threading.Lock()


def executable(jitted: Wrapped, label: str, *arguments: Any) -> Compiled:
    """Give ``jitted.lower(*arguments).compile()``, without tracing if that was done before.

    The label stands for the function, so it must spell out every static choice: what the function
    closes over, and what custom pytree nodes hold besides their leaves. No argument may be static.
    """
    leaves, tree = jax.tree.flatten_with_path((arguments, {}))
    shardings = tuple(getattr(leaf, "sharding", None) for _, leaf in leaves)
    devices = {device for sharding in shardings if sharding for device in sharding.device_set}
    devices = devices or {_default_device()}
    types = [(keystr(path), _type_of(leaf)) for path, leaf in leaves]
    call = repr((label, getattr(jitted, "__name__", ""), types, fingerprint.jax_settings()))
    key = call, tree, frozenset(devices), shardings if len(devices) > 1 else None
    with _lock:
        entry = _kept.by_key.setdefault(key, _Entry())
        _kept.by_key.move_to_end(key)
        if len(_kept.by_key) > _MOST_IN_MEMORY:
            _kept.by_key.popitem(last=False)
    with entry.lock:
        if entry.compiled is None:
            if len(devices) == 1 and _may_use_disk():
                entry.compiled = _load_or_compile(jitted, arguments, call, tree, *devices)
            else:
                entry.compiled = _compile(jitted, arguments)
        return entry.compiled


def compilations() -> int:
    """Count the times that ``executable`` has had to compile in this process."""
    return _kept.compilations


def forget() -> None:
    """Drop the executables held in memory, as a new process would lack them."""
    with _lock:
        _kept.by_key.clear()


@contextmanager
def uncached() -> Iterator[None]:
    """Use nothing compiled before the block and keep nothing after it, for code that is patched."""
    before = _kept.by_key, _kept.bypassed
    _kept.by_key, _kept.bypassed = OrderedDict(), True
    try:
        yield
    finally:
        _kept.by_key, _kept.bypassed = before


def _type_of(leaf: Any) -> tuple[tuple[int, ...], str, bool]:
    abstract = jax.typeof(leaf)
    return abstract.shape, str(abstract.dtype), abstract.weak_type


def _default_device() -> jax.Device:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _may_use_disk() -> bool:
    # What JAX's own cache has loaded cannot be serialized whole again.
    jax_caches = jax.config.values["jax_compilation_cache_dir"]
    return not (_kept.bypassed or jax_caches or jax.process_count() > 1)


def _compile(jitted: Any, arguments: tuple) -> Compiled:
    with _lock:
        _kept.compilations += 1
    if not _kept.bypassed:
        return jitted.lower(*arguments).compile()
    # The function remembers its own traces too.
    jitted.clear_cache()
    try:
        return jitted.lower(*arguments).compile()
    finally:
        jitted.clear_cache()


def _load_or_compile(
    jitted: Wrapped, arguments: tuple, call: str, tree: PyTreeDef, device: jax.Device
) -> Compiled:
    name = fingerprint.digest(call, device)
    # Whatever goes wrong with a kept file, compiling is the cure.
    with suppress(Exception):
        if content := disk.read(name):
            return _unpack(content, tree, device)
    compiled = _compile(jitted, arguments)
    with suppress(Exception):
        if disk.folder() and not fingerprint.sources_changed():
            disk.write(name, _pack(compiled, tree))
    return compiled


def _pack(compiled: Compiled, in_tree: PyTreeDef) -> bytes:
    """Results refer to the arguments' nodes by number, so those need not be fit to pickle."""
    code, _, out_tree = serialize(compiled)
    shared, content = _node_parts(in_tree), io.BytesIO()

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            same = (type(part) is type(value) and part == value for part in shared)
            return next((number for number, found in enumerate(same) if found), None)

    Pickler(content).dump((code, out_tree))
    return content.getvalue()


def _unpack(content: bytes, in_tree: PyTreeDef, device: jax.Device) -> Compiled:
    shared = _node_parts(in_tree)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return shared[number]

    code, out_tree = Unpickler(io.BytesIO(content)).load()
    if b"lapack_" in code:
        # JAX finds LAPACK's routines when it first lowers one; until then, a call crashes.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
    return deserialize_and_load(code, in_tree, out_tree, device.client, [device])


def _node_parts(tree: PyTreeDef) -> list[Any]:
    """List the types of a tree's nodes, and what the nodes hold besides children."""
    own = [part for part in tree.node_data() or () if part is not None]
    return own + [part for child in tree.children() for part in _node_parts(child)]
