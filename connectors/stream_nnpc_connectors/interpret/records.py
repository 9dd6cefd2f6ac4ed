"""Splits a decoded JSON or Avro document into flat records, and finds the samples in each."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import msgspec

from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.input_options import InputOptions, listed
from stream_nnpc_connectors.interpret import envelopes, names
from stream_nnpc_connectors.interpret.arrays import ArrayReader, FieldSeries
from stream_nnpc_connectors.interpret.paths import ABSENT, Fields, find, paths
from stream_nnpc_connectors.interpret.values import is_number
from stream_nnpc_connectors.report import InputReport

MAX_DEPTH = 8
MAX_NUMBERED_CHANNELS = 64  # An object with more numbers for keys is a column, as pandas writes it.
_SENML = frozenset(["bn", "bt", "bu", "bv", "bver", "n", "t", "u", "v"])
_RECEIVER_LISTS = re.compile(r"meta_?data|rx_?info|gateways", re.IGNORECASE)  # the gateways that received a message
MAX_PLANS, MAX_PLANNED_FIELDS = 64, 256
_SCALARS = frozenset([float, int, bool, str, type(None)])
# With these keys, the split depends on the values, so it cannot be cached.
_SLOW_PATH_KEYS = envelopes.KEYS | {"values", "bn", "bt", "n"}
_CONTAINERS = frozenset([dict, list])


class FlatRecord(msgspec.Struct, gc=False):
    """One sample, or one block of samples, with the fields around it. Both dicts are by dotted path."""

    fields: Fields
    samples: Fields  # A list is a block. Channels without names are "1", "2" and so on.
    declared: bool  # The samples came from `value`, `values` or --value-field. If not, every field is a candidate.
    named: bool = True  # The channels have names.
    series: str | None = None  # The tag's name, if the record is an item of a tag list.


class RecordSplitter:
    def __init__(self, options: InputOptions, report: InputReport) -> None:
        self.arrays = ArrayReader(options, report)
        self._values, self._columns = tuple(paths(options.value_field)), listed(options.columns)
        self._streams = paths(options.stream_field) if options.stream_field != "none" else []
        self._stored = options.stored_channels if all(options.stored_channels) else ()
        self._plans: dict[object, FlatRecord | None] = {}
        self._settings = [*self._streams, *paths(options.time_field), *paths(options.rate_field)]

    def split(self, document: Any) -> Iterator[FlatRecord | Rejected]:
        """Yields each record, or a Rejected in place of one that is unusable."""
        if type(document) is dict:
            values = list(document.values())
            if plan := self._plans.get(shape := (*document, *map(type, values))):
                fields = {path: values[at] for path, at in plan.fields.items()}
                samples = {name: values[at] for name, at in plan.samples.items()}
                yield FlatRecord(fields, samples, plan.declared, plan.named)
                return
            if shape not in self._plans and len(self._plans) < MAX_PLANS and len(document) <= MAX_PLANNED_FIELDS:
                self._plans[shape] = self._plan(document)
        is_batch = type(document) is list and document and type(document[0]) is dict
        first = document[0] if is_batch else document
        if type(first) is dict and "v" in first and not self._values and _is_senml(first):
            document = Rejected("values", "it is SenML, which `run --format senml` reads; or give --value-field")
        if isinstance(document, Rejected):
            yield document
            return
        tags = is_batch and envelopes.KEYS.isdisjoint(first) and _is_tag_list(document)
        for each in [{"tags": document}] if tags and not self._values else document if is_batch else [document]:
            try:
                yield from self._with_stored_channels(each, self._join_tags(self._split(each, {}, each, "", 0)))
            except Rejected as error:
                yield error

    def _with_stored_channels(self, document: Any, records: list[FlatRecord]) -> list[FlatRecord]:
        """If no record has all the model's channels but the document does, makes one record of those instead."""
        stored = self._stored
        if not stored or type(document) is not dict or any(set(stored) <= each.samples.keys() for each in records):
            return records
        fields: Fields = {}
        lists: dict[str, list[Any]] = {}
        _flatten(document, "", fields, lists, 0)
        fields |= _columns_of(lists)
        roots = tuple(f"{root}." for root in self._values or ("value", "values"))
        short = {names.leaf(path): path for path in fields if f"{path}.".startswith(roots) and len(stored) > 1}
        samples = {name: _channel_at(fields, short.get(name, name)) for name in stored}
        if any(each is ABSENT for each in samples.values()):
            return records
        taken = {short.get(name, name) for name in stored} | {name.rpartition(".")[0] for name in stored}
        return [FlatRecord({path: fields[path] for path in fields if path not in taken}, samples, declared=True)]

    def _plan(self, document: Fields) -> FlatRecord | None:
        """The fast path: the record with positions in place of its values. None if the split depends on the values."""
        types = list(map(type, document.values()))
        if not _SCALARS.issuperset(types) or not _SLOW_PATH_KEYS.isdisjoint(document) or sum(map(len, document)) > 4096:
            return None
        positions = {name: at for at, name in enumerate(document)}
        try:
            plan = self._record(positions, {}, positions, positions, "")
        except Rejected:
            return None
        texts = (name for name, at in plan.samples.items() if types[at] is str)
        return None if any(self.arrays.may_be_packed(name, declared=plan.declared) for name in texts) else plan

    def _split(self, node: Any, outer: Fields, root: Any, prefix: str, depth: int) -> list[FlatRecord]:
        """`node` is at `prefix` in the document `root`, and inherits the `outer` fields."""
        if type(node) is not dict:
            return [FlatRecord(outer, self.arrays.bare(node), declared=False, named=False)]
        if depth > MAX_DEPTH:
            raise Rejected("malformed", "the record is nested too deeply")
        if not envelopes.KEYS.isdisjoint(node) and not any(find(node, path) is not ABSENT for path in self._values):
            inner = envelopes.unwrapped(node)
            if inner is not None:
                return [record for each in inner for record in self._split(each, outer, root, "", depth + 1)]
        if _CONTAINERS.isdisjoint(map(type, node.values())):
            return [self._record(node, outer, node, root, prefix)]
        if not self._values and envelopes.is_headerless_data_set(node):
            return self._split({"Payload": node}, outer, root, "", depth + 1)
        fields: Fields = {}
        lists: dict[str, list[Any]] = {}
        _flatten(node, "", fields, lists, depth)
        if lists and not self._values:
            lists = {path: items for path, items in lists.items() if not _RECEIVER_LISTS.search(path)}
        if lists and (nested := self._record_lists(fields, lists, prefix)):
            outer = {path: value for path, value in fields.items() if type(value) is not list} | outer
            return [
                record
                for path, key in ((path, _varying_text_key(lists[path])) for path in nested)
                for item in lists[path]
                for record in self._split_item(item, key, path, outer, root, prefix, depth + 1)
            ]
        return [self._record(fields | _columns_of(lists), outer, node, root, prefix)]

    def _record_lists(self, fields: Fields, lists: dict[str, list[Any]], prefix: str) -> list[str]:
        """The arrays of objects whose items are records of their own. Other such arrays are the rows of one block."""
        if self._values:
            wanted = [_relative(path, prefix) for path in self._values]
            holders = [path for path in lists if any(f"{each}.".startswith(f"{path}.") for each in wanted)]
            streams = [_relative(each, prefix) for each in self._streams]
            named = [path for path in holders if any(each.startswith(f"{path}.") for each in streams)]
            if any(step.isdecimal() for path in wanted for step in path.split(".")):
                return []
            return named or [path for path in holders if _names_differ(lists[path]) or _is_nested(lists[path][0])]
        own = _value_keys((*fields, *lists))
        holders = [path for path in lists if (path in own if own else _holds_numbers(lists[path]))]
        is_nested = any(
            _is_nested(lists[path][0]) or _name_key(lists[path][0]) or _varying_text_key(lists[path])
            for path in holders
        )
        return holders if is_nested or len({len(lists[path]) for path in holders}) > 1 else []

    def _split_item(
        self, item: Fields, key: str | None, path: str, outer: Fields, root: Any, prefix: str, depth: int
    ) -> list[FlatRecord]:
        """Splits one item of the list at `path`. `key` is a field that may name the item's series."""
        key = _name_key(item) or (key if key in item and not self._streams else None)
        if not self._values and (tag := envelopes.as_tag(item)):
            key, item = tag
            if not item or (type(value := item["value"]) in (str, bool) and not self.arrays.holds_samples(value)):
                return []
        if any(map(names.is_timestamp, item)):
            outer = {name: value for name, value in outer.items() if not names.is_timestamp(name)}
        prefix = f"{prefix}{path}."
        if key is None and not names.is_block(path):  # ThingsBoard: {"device": [...]}
            outer = outer | {"source": path}
        records = self._split(item, outer, root, prefix, depth)
        if key and all(_relative(each, prefix) != key for each in self._streams):
            for record in records:
                record.series = str(item[key]) + (f"/{record.series}" if record.series else "")
                record.fields.pop(key, None)
                if not record.declared:
                    record.samples.pop(key, None)
        return records

    def _record(self, own: Fields, outer: Fields, node: Fields, root: Any, prefix: str) -> FlatRecord:
        """Separates the samples from the other fields. `own` is `node` flattened to dotted paths."""
        given, taken = {}, set()
        for path in self._settings:
            local = _relative(path, prefix)
            found = own.get(local, outer.get(path, ABSENT))
            if found is ABSENT and (found := find(node, _relative(path, prefix, keep_stars=True))) is ABSENT:
                found = find(root, path)
            if found is not ABSENT:
                given[path] = found
                taken.add(local)
        if not (holders := self._sample_fields(own, node, prefix)):
            samples = {path: value for path, value in own.items() if path not in taken and not _is_word_list(value)}
            return FlatRecord(outer | given, self.arrays.expanded(samples, outer, declared=False), declared=False)
        fields = outer | {path: value for path, value in own.items() if path not in holders and path not in taken}
        samples = {name: value for path, (name, value) in holders.items() if path not in taken}
        holder = next(iter(holders))
        if len(samples) == 1 and len(self._values) < 2 and holder in ("value", "values", *self._value_paths(prefix)):
            samples, named = self.arrays.unnamed(holder, next(iter(samples.values())), fields, taken)
            return FlatRecord(fields | given, samples, declared=True, named=named)
        return FlatRecord(fields | given, self.arrays.expanded(samples, fields, declared=True), declared=True)

    def _value_paths(self, prefix: str) -> list[str]:
        return [_relative(path, prefix) for path in self._values]

    def _sample_fields(self, own: Fields, node: Fields, prefix: str) -> dict[str, tuple[str, Any]]:
        """The channel name and the value at each path that is declared to hold samples."""
        wanted = self._value_paths(prefix)
        if not wanted:
            has_values = own.get("values") is not None or any(path.startswith("values.") for path in own)
            wanted = ["values"] if has_values else ["value"] if _value_keys(own) else []
        found: dict[str, tuple[str, Any]] = {}
        for holder, spelled in zip(wanted, self._values or wanted, strict=True):
            if holder in own:
                found[holder] = names.leaf(spelled), own[holder]
            elif inside := [path for path in own if path.startswith(f"{holder}.")]:
                found |= {path: (path[len(holder) + 1 :], own[path]) for path in inside}
            elif type(value := find(node, _relative(spelled, prefix, keep_stars=True))) is dict:
                found |= {f"{holder}.{name}": (name, each) for name, each in value.items()}
            elif value is not ABSENT:
                found[holder] = names.leaf(spelled), value
            elif self._values:
                raise Rejected("values", f"there is no {spelled!r}{among(node)}; see --value-field")
        if len({name for name, _ in found.values()}) < len(found):
            return {path: (path, value) for path, (_, value) in found.items()}
        return found

    def _join_tags(self, records: list[FlatRecord]) -> list[FlatRecord]:
        """With --columns, the tags that it names are the channels of one stream."""
        if not self._columns or not all(each.series and len(each.samples) == 1 for each in records):
            return records
        joined: dict[str, FlatRecord] = {}
        for record in records:
            tag = f".{record.series}".replace("/", ".")
            if name := next((each for each in self._columns if tag.endswith(f".{each}".replace("/", "."))), None):
                fields = {path: each for path, each in record.fields.items() if _locates_samples(path, self._settings)}
                into = joined.setdefault(repr(fields), FlatRecord(fields, {}, declared=False))
                (into.samples[name],) = record.samples.values()
        return list(joined.values())


def among(record: Fields) -> str:
    """Lists a record's first keys, for an error message."""
    return f" among {', '.join(shown(name) for name in list(record)[:12])}" if record else ""


def _flatten(node: Fields, prefix: str, fields: Fields, lists: dict[str, list[Any]], depth: int) -> None:
    """Arrays of objects go to `lists`, and every other value to `fields`."""
    for name, value in node.items():
        if type(value) is dict:
            if len(value) > MAX_NUMBERED_CHANNELS and all(map(str.isdecimal, value)):
                fields.setdefault("index", FieldSeries(value))
                fields[prefix + name] = FieldSeries(value.values())
            elif depth < MAX_DEPTH:
                _flatten(value, f"{prefix}{name}.", fields, lists, depth + 1)
        elif type(value) is list and value and type(value[0]) is dict and all(type(each) is dict for each in value):
            lists[prefix + name] = value
        else:
            fields[prefix + name] = value


def _columns_of(lists: dict[str, list[Any]]) -> Fields:
    """Each array of objects as the rows of a table."""
    fields: Fields = {}
    for path, items in lists.items():
        keys = dict.fromkeys(key for item in items for key in item)
        if len(keys) * len(items) > 4 * sum(map(len, items)) + 10_000:
            raise Rejected("channels", "the samples of the message do not all have the same channels")
        fields |= {f"{path}.{key}": FieldSeries(item.get(key) for item in items) for key in keys}
    return fields


def _channel_at(fields: Fields, path: str) -> Any:
    """A field, or else an array's item or a table's column, by its number from 1. ABSENT if there is none."""
    stem, _, number = path.rpartition(".")
    if path in fields or not (number.isdecimal() and type(array := fields.get(stem)) is list and array):
        return fields.get(path, ABSENT)
    return find(array, f"*.{int(number) - 1}" if type(array[0]) is list else str(int(number) - 1))


@lru_cache(256)
def _relative(path: str, prefix: str, keep_stars: bool = False) -> str:
    """A path from the document's root, as seen from the item at `prefix`."""
    plain = path.replace(".*.", ".")
    return plain.removeprefix(prefix) if not keep_stars or (prefix and plain.startswith(prefix)) else path


def _is_word_list(value: Any) -> bool:
    """A short list of words, such as the channels' names or units."""
    if not isinstance(value, list) or len(value) > MAX_NUMBERED_CHANNELS:
        return False
    return all(type(each) is str and each[:1] not in "+-.0123456789" and each.lower() != "nan" for each in value)


def _is_senml(record: Fields) -> bool:
    return record.keys() <= _SENML and not record.keys().isdisjoint(("bn", "bt", "n"))


def _value_keys(keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key.partition(".")[0] in ("value", "values")]


def _locates_samples(path: str, settings: list[str]) -> bool:
    """Whether the field gives the stream, the time or the rate."""
    return path in settings or any(test(path) for test in (names.is_timestamp, names.hints_at_stream, names.is_rate))


def _name_key(item: Fields) -> str | None:
    """The field by which an item of a list names its own series."""
    if tag := envelopes.as_tag(item):
        return tag[0]
    return next((key for key in item if type(item[key]) is str and names.names_a_stream(key)), None)


def _varying_text_key(items: list[Fields]) -> str | None:
    """A field of any name whose words differ among the items, so that they cannot be one series."""
    for key, first in items[0].items():
        if type(first) is not str or not first[:1].isalpha() or first.lower() == "nan":
            continue
        if names.is_label(key) or names.is_quality(key) or names.is_timestamp(key) or names.is_random_id(first):
            continue
        texts = {each for item in items if type(each := item.get(key)) is str}
        if len(texts) > 1 and not any(map(is_number, texts)):
            return key
    return None


def _is_tag_list(items: list[Any]) -> bool:
    is_tag = "stream" not in items[0] and envelopes.as_tag(items[0]) and all(type(each) is dict for each in items)
    return bool(is_tag) or _names_differ(items)


def _names_differ(items: list[Any]) -> bool:
    key = "stream" not in items[0] and _name_key(items[0])
    if not key or not all(type(each) is dict for each in items):
        return False
    return any(each.get(key) != items[0][key] for each in items)


def _is_nested(item: Fields) -> bool:
    return not _CONTAINERS.isdisjoint(map(type, item.values()))


def _holds_numbers(items: list[Fields]) -> bool:
    """Whether the items may hold samples, and not just the channels' names and units."""
    return any(_is_nested(item) or envelopes.as_tag(item) or any(map(is_number, item.values())) for item in items[:8])
