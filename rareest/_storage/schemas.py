"""The types that a file may hold.

A stored type has a tag, a version, a list of fields and an upgrade function. Files know it by its
tag, so the class may be renamed or moved. To add, drop or rename a field, raise the version and
let the upgrade function make the new fields from the old.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from rareest._errors import StorageError

T = TypeVar("T")
Fields = dict[str, Any]
Upgrade = Callable[[Fields, int], Fields]  # from the fields of an older version, and that version


@dataclass(frozen=True)
class Schema:
    """The stored form of one class, as ``stored`` declares it."""

    kind: type
    tag: str
    version: int
    fields: tuple[str, ...]
    upgrade: Upgrade | None
    take: Callable[[Any], Fields] | None
    build: Callable[[Fields], Any] | None

    def fields_of(self, value: Any) -> Fields:
        return self._checked(vars(value) if self.take is None else self.take(value))

    def value_of(self, fields: Fields, version: int) -> Any:
        """The object, on which no constructor has run."""
        if version > self.version:
            raise StorageError(f"its {self.tag} is of a later release: upgrade rareest")
        if version < self.version and self.upgrade is not None:
            fields = self.upgrade(fields, version)
        fields = self._checked(fields)
        if self.build is not None:
            return self.build(fields)
        value: Any = object.__new__(self.kind)
        vars(value).update(fields)
        return value

    def _checked(self, fields: Fields) -> Fields:
        if odd := fields.keys() ^ set(self.fields):
            raise TypeError(f"the stored type {self.tag} does not match in {sorted(odd)}")
        return {name: fields[name] for name in self.fields}


BY_TAG: dict[str, Schema] = {}
BY_FORMER_NAME: dict[str, Schema] = {}  # files of format version 1 named the class itself
_BY_KIND: dict[type, Schema] = {}


def stored(
    tag: str,
    fields: str,
    *,
    version: int = 1,
    upgrade: Upgrade | None = None,
    formerly: str = "",
    take: Callable[[Any], Fields] | None = None,
    build: Callable[[Fields], Any] | None = None,
) -> Callable[[type[T]], type[T]]:
    """Declare a class's stored form. ``fields`` and ``formerly`` are names with spaces between.

    The fields are the attributes, unless ``take`` and ``build`` convert. With ``build``, the
    declaration serves subclasses too.
    """

    def declare(kind: type[T]) -> type[T]:
        schema = Schema(kind, tag, version, tuple(fields.split()), upgrade, take, build)
        BY_TAG[tag] = _BY_KIND[kind] = schema
        BY_FORMER_NAME.update(dict.fromkeys(formerly.split(), schema))
        return kind

    return declare


def schema_of(kind: type) -> Schema | None:
    for base in kind.__mro__:
        schema = _BY_KIND.get(base)
        if schema is not None and (base is kind or schema.build is not None):
            return schema
    return None


def changing(added: Fields | None = None, /, **renamed: str) -> Upgrade:
    """The upgrade that gives ``added`` fields their defaults, and renames as in old="new"."""

    def upgrade(fields: Fields, version: int) -> Fields:
        return (added or {}) | {renamed.get(name, name): value for name, value in fields.items()}

    return upgrade
