"""Record layouts as JSON, and copying between two layouts by the names of their fields."""

from typing import Any

import numpy as np

from stream_fts.jit import Layout, Records


class UnknownFieldError(Exception):
    """The source has a field, or more elements in one, that the target has no room for."""


def describe_layout(record: Layout) -> dict[str, Any]:
    """`size` in bytes, and for each of `fields` its name, offset, type and shape. A type may be a record."""
    fields = []
    for name, (kind, offset, *_) in (record.fields or {}).items():
        fields.append([name, offset, describe_layout(kind.base) if kind.base.names else kind.base.str, kind.shape])
    return {"size": record.itemsize, "fields": fields}


def layout_from(described: dict[str, Any]) -> Layout:
    names, offsets, kinds, shapes = zip(*described["fields"], strict=True)
    formats = [
        (layout_from(kind) if isinstance(kind, dict) else kind, tuple(shape))
        for kind, shape in zip(kinds, shapes, strict=True)
    ]
    record: Any = {"names": names, "formats": formats, "offsets": offsets, "itemsize": described["size"]}
    made: Layout = np.dtype(record)
    return made


def copy_fields(source: Records, target: Records, path: str) -> None:
    """What the source lacks stays as it is in the target: a new field, or the new end of an array."""
    if source.ndim != target.ndim or any(had > has for had, has in zip(source.shape, target.shape, strict=True)):
        raise UnknownFieldError(path)
    target = target[tuple(map(slice, source.shape))]
    if source.dtype == target.dtype and source.ndim == 1 and len(source) == 1:
        target.view(np.uint8)[:] = source.view(np.uint8)  # One move, and not field by field.
    elif source.dtype.names is None and target.dtype.names is None:
        target[...] = source
    else:
        for name in source.dtype.names or [""]:
            if name not in (target.dtype.names or ()):
                raise UnknownFieldError(f"{path}.{name}")
            copy_fields(source[name], target[name], f"{path}.{name}")
