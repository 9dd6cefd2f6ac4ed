"""What a replica does before it joins the group: create the app's topics, and check its settings against theirs."""

import logging
import re
import sys
from dataclasses import dataclass, field, replace
from typing import Any

from stream_nnpc.pipeline.options import KindOptions
from stream_nnpc.regimes.kinds import is_of_kind, kind_name
from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.regimes.model import Model, conflicts, following, spectral_settings
from stream_nnpc.service.kafka.app_topics import Topics
from stream_nnpc.service.kafka.model_topic import ModelTopic, ModelTopicState
from stream_nnpc.service.kafka.stored import FixedSettings, IncompatibleState, KindClaim
from stream_nnpc.service.options import RunOptions
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.kafka import topics
from stream_nnpc_connectors.kafka.clients import partition_counts
from stream_nnpc_connectors.kafka.errors import Refused
from stream_nnpc_connectors.kafka.options import KafkaOptions

_log = logging.getLogger(__name__)

MAX_PARTITIONS = 256
MIN_RECORD_LIMIT = 8 << 20  # bytes; the least `max.message.bytes` to ask for
# Small, short-lived log segments: only closed ones are compacted, and a restore reads what is left.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(50 << 20),
    "segment.ms": "14400000",
    "delete.retention.ms": "3600000",
}
_SHORT_LIVED = {"cleanup.policy": "delete", "retention.ms": "3600000", "segment.bytes": str(50 << 20)}
_APP_TOPIC = re.compile(rf"(.+)\.({'|'.join(Topics._fields)})")


@dataclass(frozen=True)
class AppConfig:
    app_id: str
    settings: Settings
    formats: FormatOptions
    kafka: KafkaOptions
    run: RunOptions
    seed_model: Model | None  # from --model
    not_given: frozenset[str] = frozenset()  # the fields of `settings` that the app's stored ones may replace
    kind_options: KindOptions = field(default_factory=KindOptions)
    kind_models: tuple[Model, ...] = ()  # from --model, under --mixed

    @property
    def topics(self) -> Topics:
        return Topics.of(self.app_id)

    @property
    def channels(self) -> int | None:
        """The number of channels of every stream, if the settings say."""
        return len(listed(self.formats.columns)) or (self.formats.channels if self.formats.is_raw else None)

    @property
    def max_record_bytes(self) -> int:
        return max(MIN_RECORD_LIMIT, 2 * self.formats.max_message_bytes)


def inputs(admin: Any, config: AppConfig) -> dict[str, int]:
    """The number of partitions of each input topic. A pattern never matches a topic that an app writes."""
    if not config.run.topic_pattern:
        return partition_counts(admin, config.run.topics)
    counts = topics.all_partition_counts(admin)
    return {
        name: count
        for name, count in counts.items()
        if re.fullmatch(config.run.topic_pattern, name)
        and name not in config.topics
        and not ((match := _APP_TOPIC.fullmatch(name)) and Topics.of(match[1]).offers in counts)
    }


def create_topics(admin: Any, config: AppConfig, input_counts: dict[str, int]) -> dict[str, int]:
    """Returns the number of partitions of each of the app's topics."""
    names, count = config.topics, min(MAX_PARTITIONS, sum(input_counts.values()) or 4)
    if own := sorted(input_counts.keys() & set(names)):
        raise Refused(f"topic {own[0]} is one that app {config.app_id} writes, so it cannot be its input")
    large = {"max.message.bytes": str(config.max_record_bytes)}
    counts = topics.ensure(
        admin,
        {
            names.offers: (1, _SHORT_LIVED | large),
            names.models: (1, _COMPACTED),
            names.state: (count, _COMPACTED),
            names.labels: (count, {}),
            names.events: (1, {}),
            names.rejected: (1, large),
        },
    )
    for name in (names.state, names.models):
        topics.require_compacted(admin, name)
    for name in input_counts:
        topics.warn_if_compacted(admin, name)
    return counts


def fixed_settings(config: AppConfig, state_partitions: int) -> FixedSettings:
    mixed = config.kind_options.mixed
    return FixedSettings({} if mixed else spectral_settings(config.settings), config.channels, state_partitions, mixed)


def resume_config(config: AppConfig, state: ModelTopicState) -> AppConfig:
    """The config with the app's stored settings in place of those that were not given. Raises IncompatibleState."""
    stored = config.seed_model.settings_in_force() if config.seed_model else {}
    stored |= state.fixed.shaping if state.fixed else {}
    if state.latest:
        stored = stored | state.latest.model.settings_in_force()
        seed = ", not --model" * bool(config.seed_model)
        _log.info("carrying on from the app's model %d%s", state.latest.model.version, seed)
    elif config.run.frozen and not (config.seed_model or config.kind_options.mixed):
        raise _needs_model(config)
    try:
        settings = config.settings.resumed(config.not_given, stored)
    except ValueError as error:
        if not stored:
            raise IncompatibleState(str(error)) from None
        _require_same_spectra(config, state.fixed, skip=config.not_given)
        raise IncompatibleState(f"the settings do not fit those that app {config.app_id} has stored: {error}") from None
    config = replace(config, settings=following(settings, stored) if stored else settings)
    require_compatible(config, state)
    return config


def model_claims(config: AppConfig, topic: ModelTopic) -> list[KindClaim]:
    """A claim for the kind of each model from --model that a mixed app lacks. Raises IncompatibleState."""
    has_models, claims = any(part.state.latest for _, part in topic.kinds.values()), []
    if config.run.frozen and not (has_models or config.kind_models):
        raise _needs_model(config)
    for model in config.kind_models:
        layout = _kind_of(model, config)
        if not any(is_of_kind(layout, claim.layout) for claim, _ in topic.kinds.values()):
            if has_models:  # their ids may be this model's too
                raise _incompatible(config, f"the app already has regimes, and no kind {kind_name(layout)} for --model")
            claims.append(KindClaim(kind_name(layout), layout, model.shaping, "as --model has", sys.maxsize, True))
    return claims


def config_of_kind(config: AppConfig, claim: KindClaim, state: ModelTopicState) -> AppConfig:
    """`resume_config` for one kind of a mixed app, with its own rate and its own model from --model."""
    seed = next((each for each in config.kind_models if is_of_kind(_kind_of(each, config), claim.layout)), None)
    settings = replace(config.settings, sample_rate=claim.layout.rate)
    return resume_config(replace(config, settings=settings, seed_model=seed), state)


def require_compatible(config: AppConfig, state: ModelTopicState) -> None:
    """Raises IncompatibleState."""
    fixed, model = state.fixed, state.latest and state.latest.model
    if fixed and fixed.mixed != config.kind_options.mixed:
        raise _incompatible(config, f"the app was started {'with' if fixed.mixed else 'without'} --mixed")
    _require_same_spectra(config, fixed, skip=frozenset())
    channels = model.layout.channels if model else fixed and fixed.channels
    if config.channels and channels and config.channels != channels:
        cause = f"the settings give {config.channels} channels, but the stored state has {channels}"
        raise _incompatible(config, cause)
    if model:
        try:
            model.require_fit(config.settings)
        except Mismatch as mismatch:
            raise _incompatible(config, str(mismatch).replace("the stream has", "--sample-rate gives")) from None
        if config.seed_model and not _descends(model, config.seed_model):
            raise _incompatible(
                config, "the app already has regimes, which did not come from --model", "Leave that out"
            )


def _require_same_spectra(config: AppConfig, fixed: FixedSettings | None, skip: frozenset[str]) -> None:
    if fixed is None or not fixed.shaping:
        return
    for name, value, stored in conflicts(config.settings, fixed.shaping):
        if name not in skip:
            cause = f"--{name.replace('_', '-')} is {value}, but the stored state has {stored}"
            raise _incompatible(config, cause, "Give that value")


def _kind_of(model: Model, config: AppConfig) -> Layout:
    return Layout(model.layout.channels, model.layout.names, model.layout.rate or config.settings.sample_rate)


def _needs_model(config: AppConfig) -> IncompatibleState:
    return IncompatibleState(f"--frozen needs --model, since app {config.app_id} has no model of its own")


def _descends(model: Model, ancestor: Model) -> bool:
    """Whether `model` was learned on from `ancestor`, so that each regime id means the same in both."""
    births = {regime.id: (regime.first_model, regime.first_segment) for regime in model.regimes}
    unchanged = model.prototypes.spectra.tobytes() == ancestor.prototypes.spectra.tobytes()
    later = model.segments > ancestor.segments or (model.segments == ancestor.segments and unchanged)
    return later and all(births.get(r.id) in (None, (r.first_model, r.first_segment)) for r in ancestor.regimes)


def _incompatible(config: AppConfig, cause: str, remedy: str = "Change the setting back") -> IncompatibleState:
    return IncompatibleState(
        f"{cause}. {remedy}, use another --app-id, or start afresh with `stream-nnpc reset --app-id {config.app_id}` "
        "and the same --bootstrap-servers"
    )
