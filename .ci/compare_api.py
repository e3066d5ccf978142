"""Fails unless today's public API holds everything that the release's did.

Usage: compare_api.py RELEASED TODAY, where each is a folder of rustdoc's JSON files. They
must include hidden items, since a hidden module may hold a type that is re-exported as API.

Each API becomes a set of one-line facts, such as a method's path and signature. Re-exports are
followed across crates, and a type is named by its released path wherever it is defined today.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = Any
# Where an item is defined, and its kind.
Definition = tuple[str, str]

# The compiler adds these by itself, and a program on stable Rust cannot name them.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}

# Marks a type of the workspace that the release did not document. Nothing about it is promised.
NOT_API = "undocumented:"


@dataclass
class Item:
    """An entry in a crate's index. Ids mean something only within their crate."""

    crate: Json
    id: int

    def __post_init__(self) -> None:
        self.json: Json = self.crate["index"][str(self.id)]
        self.name: str = self.json["name"]
        [(self.kind, self.inner)] = self.json["inner"].items()
        self.is_hidden = {"other": "#[doc(hidden)]"} in self.json["attrs"]

    def children(self, ids: list[int | None]) -> list["Item"]:
        """Leaves out those that are private or hidden."""
        index = self.crate["index"]
        items = [Item(self.crate, id) for id in ids if id is not None and str(id) in index]
        return [item for item in items if not item.is_hidden]


def definition(crate: Json, id: int | None) -> Definition | None:
    summary = crate["paths"].get(str(id))
    return ("::".join(summary["path"]), summary["kind"]) if summary else None


class Api:
    """The public items of a workspace."""

    def __init__(self, folder: Path, released: "Api | None" = None) -> None:
        crates = [json.loads(file.read_text()) for file in sorted(folder.glob("*.json"))]
        self.defined = {
            definition(crate, id): Item(crate, int(id))
            for crate in crates
            for id in crate["index"]
            if id in crate["paths"]
        }
        roots = [Item(crate, crate["root"]) for crate in crates]
        self.paths = [found for root in roots for found in self.walk(root.name, root)]
        self.names: dict[Definition | None, str] = {}
        promised = set(released.names.values()) if released else None
        for path, item in sorted(self.paths, key=lambda found: found[0]):
            if item.kind != "use" and (promised is None or path in promised):
                self.names.setdefault(definition(item.crate, item.id), path)
        self.names.pop(None, None)

    def walk(self, path: str, item: Item) -> Iterator[tuple[str, Item]]:
        yield path, item
        if item.kind == "module":
            for name, member in self.members(item):
                yield from self.walk(f"{path}::{name}", member)

    def members(self, module: Item) -> Iterator[tuple[str, Item]]:
        for item in module.children(module.inner.get("items") or module.inner.get("variants", [])):
            if item.kind != "use":
                yield item.name, item
                continue
            source = self.source(item)
            if source.is_hidden:
                continue
            if item.inner["is_glob"] and source is not item:
                yield from self.members(source)
            else:
                yield item.inner["name"], source

    def source(self, use: Item) -> Item:
        """What a `use` names, or the `use` itself if that is from outside the workspace."""
        id = use.inner["id"]
        if str(id) in use.crate["index"]:
            return Item(use.crate, id)
        return self.defined.get(definition(use.crate, id), use)

    def show(self, crate: Json, value: Json) -> str:
        """Any part of a signature as text, without ids and without what is empty."""
        if isinstance(value, list):
            return ", ".join(self.show(crate, part) for part in value)
        if not isinstance(value, dict):
            return str(value)
        if "id" in value and "path" in value:
            found = definition(crate, value["id"])
            name = self.names.get(found) or (found[0] if found else value["path"]).split("::")[-1]
            if found in self.defined and found not in self.names:
                name = f"{NOT_API}{name}"
            return name + (self.show(crate, value["args"]) if value["args"] else "")
        if "angle_bracketed" in value:
            inside = self.show(crate, [part for part in value["angle_bracketed"].values() if part])
            return f"<{inside}>" if inside else ""
        parts = []
        for key, part in value.items():
            text = self.show(crate, part) if part and part != "none" else ""
            if text and key in {"generic", "primitive", "resolved_path", "type"}:
                parts.append(text)
            elif text:
                parts.append(key if part is True else f"{key}({text})")
        return " ".join(parts)

    def facts(self) -> set[str]:
        facts = {fact for path, item in self.paths for fact in self.describe(path, item)}
        return {fact for fact in facts if not (fact.startswith("impl") and NOT_API in fact)}

    def describe(self, path: str, item: Item) -> Iterator[str]:
        inner = item.inner
        yield f"{path} is {item.kind} {self.show(item.crate, signature(item))}".rstrip()
        if item.kind == "function" and inner["header"]["is_const"]:
            yield f"{path} is const"
        if item.kind == "trait" and inner["is_dyn_compatible"]:
            yield f"{path} is dyn compatible"

        parts, is_complete = fields_or_variants(item)
        if is_complete and "non_exhaustive" not in item.json["attrs"]:
            yield f"{path} has exactly: {', '.join(part.name for part in parts)}"
        if item.kind == "trait":
            parts = item.children(inner["items"])
        for part in parts:
            yield from self.describe(f"{path}::{part.name}", part)

        if item.kind in {"struct", "enum", "trait"}:
            for block in item.children(inner.get("impls") or inner.get("implementations", [])):
                yield from self.describe_impl(path, block)

    def describe_impl(self, path: str, block: Item) -> Iterator[str]:
        trait, members = block.inner["trait"], block.children(block.inner["items"])
        if not trait:
            for member in members:
                yield from self.describe(f"{path}::{member.name}", member)
        elif not (
            block.inner["blanket_impl"]
            or block.inner["is_negative"]
            or trait["path"] in UNSTABLE_TRAITS
        ):
            types = {
                member.name: member.inner["type"]
                for member in members
                if member.kind == "assoc_type"
            }
            whole = {"impl": trait, "for": block.inner["for"], **block.inner["generics"], **types}
            yield self.show(block.crate, whole)

    def required(self) -> set[tuple[str, str]]:
        """Each trait's path, with each of its items that has no default."""
        return {
            (path, member.name)
            for path, item in self.paths
            if item.kind == "trait"
            for member in item.children(item.inner["items"])
            if not member.inner.get(
                {"function": "has_body", "assoc_type": "type"}.get(member.kind, "value")
            )
        }


def signature(item: Item) -> Json:
    """What a caller depends on, apart from the item's members."""
    inner = item.inner
    if item.kind == "function":
        inputs = [type for _, type in inner["sig"]["inputs"]]
        flags = {flag: inner["header"][flag] for flag in ("is_async", "is_unsafe")}
        return {**flags, **inner["generics"], "takes": inputs, "returns": inner["sig"]["output"]}
    if item.kind == "struct_field":
        return inner
    if isinstance(inner, dict):
        return {key: inner.get(key) for key in ("generics", "bounds", "type")}
    return ""


def fields_or_variants(item: Item) -> tuple[list[Item], bool]:
    """Those that are documented, and whether there are no others."""
    if item.kind == "enum":
        ids, has_private = item.inner["variants"], item.inner["has_stripped_variants"]
    elif item.kind not in {"struct", "variant"}:
        return [], False
    elif isinstance(shape := item.inner["kind"], str):
        ids, has_private = [], False
    elif "tuple" in shape:
        ids, has_private = shape["tuple"], False
    else:
        [named] = shape.values()
        ids, has_private = named["fields"], named["has_stripped_fields"]
    documented = item.children(ids)
    return documented, not has_private and len(documented) == len(ids)


def main(released_folder: str, today_folder: str) -> int:
    released = Api(Path(released_folder))
    today = Api(Path(today_folder), released)
    promised = released.facts()
    traits = {path for path, item in released.paths if item.kind == "trait"}
    breaks = [f"gone or changed: {fact}" for fact in promised - today.facts()] + [
        f"newly required: {trait}::{name}"
        for trait, name in today.required() - released.required()
        if trait in traits
    ]
    for line in sorted(breaks):
        print(line)
    print(f"{len(promised)} facts about the released API were checked, with {len(breaks)} breaks")
    return 1 if breaks or not promised else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
