"""`stream-nnpc replay`: recordings through the pipeline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from stream_nnpc.cli.options import config_option, option, options_of, settings_not_given, settings_to_resume
from stream_nnpc.cli.recordings import files_argument, recordings
from stream_nnpc.cli.saving import check_outputs, replacing
from stream_nnpc.pipeline.options import KindOptions
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_nnpc.cli.file_kinds import FileKind
    from stream_nnpc.engine import Engine
    from stream_nnpc.pipeline.output import Output
    from stream_nnpc.regimes.model import Model

_ROUND = 8192  # samples of each stream taken at a time; the labels do not depend on it
_FILE = click.Path(dir_okay=False, path_type=Path)


class _Ended(NamedTuple):
    kind: str | None  # if there are several
    model: Model | None
    complaint: str | None  # why no label has a regime


@click.command()
@files_argument
@option("--final", is_flag=True, help="Learn from everything first, then label it all with the last model.")
@option("--output", type=click.Path(path_type=Path), help="Write the labels here: .csv, .tsv or JSON lines.")
@option("--events", type=_FILE, help="Write the events here, as JSON lines.")
@option("--report", "report_file", type=_FILE, help="Write the regimes and timelines here, as one HTML file.")
@option("--model", "model_file", type=_FILE, help="Start from this saved model.")
@option("--frozen", is_flag=True, help="Keep to --model, and learn nothing.")
@option("--save-model", type=_FILE, help="Write the last model here.")
@options_of(KindOptions, "sorting")
@options_of(Settings, "settings", make=settings_to_resume)
@options_of(FileOptions, "reading")
@config_option
def replay(
    files: Sequence[Path],
    final: bool,
    output: Path | None,
    events: Path | None,
    report_file: Path | None,
    model_file: Path | None,
    frozen: bool,
    save_model: Path | None,
    sorting: KindOptions,
    settings: Settings,
    reading: FileOptions,
) -> None:
    """Label recordings as if they were live streams.

    Each file is a stream named by its stem, and the files advance together. Prints one label a line.
    """
    if frozen and model_file is None:
        raise click.UsageError("--frozen needs --model")
    output = None if str(output) == "-" else output
    outputs = {"--output": output, "--events": events, "--report": report_file}
    check_outputs(files, outputs | {"--save-model": save_model})
    check_outputs([model_file] if model_file else [], outputs)

    import msgspec

    from stream_nnpc.cli.file_kinds import kinds_of
    from stream_nnpc.cli.hints import no_regime
    from stream_nnpc.cli.label_output import LabelWriter, check_label_file
    from stream_nnpc.cli.model_files import reading_for
    from stream_nnpc.engine import Engine
    from stream_nnpc.monitoring.status.page import report_page
    from stream_nnpc.monitoring.status.report import Report, mixed_html
    from stream_nnpc.regimes.identity import IdCounter
    from stream_nnpc.regimes.kinds import KindLabel, events_of_kind, labels_of_kind
    from stream_nnpc.regimes.records import Label

    if output:
        check_label_file(output, files)
    models = _models(model_file, settings, mixed=sorting.mixed)
    reading = reading_for(models[0][1], reading) if len(models) == 1 else reading
    read_with = replace(models[0][0], sample_rate=settings.sample_rate) if len(models) == 1 else settings
    kinds = kinds_of(recordings(files, reading, read_with), settings, sorting, models, frozen=frozen)
    reports, ended, ids = {}, [], IdCounter(max((model.next_id for _, model in models), default=0))
    with ExitStack() as stack:
        writer = LabelWriter(output, stack, KindLabel if sorting.mixed else Label)
        log = stack.enter_context(replacing(events)) if events else None
        # One kind after another, each as if it were alone. Only its ids follow on from the last one's.
        for kind in kinds:
            if (chosen := kind.chosen_settings(required=len(kinds) == 1)) is None:
                continue
            engine = Engine(chosen, kind.model, learn=not frozen)
            if engine.learner:
                engine.learner.ids = ids
            report, statuses = Report(chosen) if report_file else None, set[str]()
            if final and not frozen:
                for _ in _outputs(engine, kind):
                    pass
                engine = _final_engine(engine, may_use_change_points=kind.settings.auto_length)
            for result in _outputs(engine, kind):
                writer.write(labels_of_kind(result.emitted, kind.name))
                if writer.pipe_closed and not (events or report_file or save_model):
                    return
                if "known" not in statuses:
                    statuses.update(label.status for label in result.labels)
                if log:
                    log.write(msgspec.json.Encoder().encode_lines(events_of_kind(result.events, kind.name)))
                if report:
                    report.record(result.labels, result.events)
            if report:
                reports[kind.name] = report.data(engine.labeller, files)
            found = frozen or "known" in statuses
            model = engine.relabel() if save_model or not found else engine.model
            complaint = None if found else no_regime(statuses, kind.settings, could_learn=bool(model), final=final)
            ended.append(_Ended(kind.name if len(kinds) > 1 else None, model, complaint))
        if not ended:
            raise click.ClickException("no stream is as long as one segment")
        if report_file:
            page = mixed_html(reports) if sorting.mixed else report_page(reports[""])
            stack.enter_context(replacing(report_file)).write(page.encode())
    _finish(ended, save_model)


def _models(path: Path | None, given: Settings, *, mixed: bool) -> list[tuple[Settings, Model]]:
    """Each model to start from, with its settings."""
    from stream_nnpc.cli.model_files import load_kind_models, load_model

    if path and not mixed:
        return [load_model(path, given)]
    try:
        given.resumed(settings_not_given(), {})  # checks that they suit a kind that has no model
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    return load_kind_models(path, given) if path else []


def _final_engine(learned: Engine, *, may_use_change_points: bool) -> Engine:
    """An engine that labels with all that this one has learned."""
    from stream_nnpc.engine import Engine
    from stream_nnpc.regimes.change_points import MAX_SEGMENTS

    settings = learned.settings
    samples = sum(each.position for each in learned.labeller.streams.values())
    short = samples <= MAX_SEGMENTS * settings.segment_length
    by_change_points = may_use_change_points and short
    model = learned.relabel(by_change_points=by_change_points)
    final = Engine(settings, model, learn=model is None)
    if final.learner and learned.learner:
        final.learner.ids = learned.learner.ids
    if by_change_points and learned.learner:
        final.labeller.regime_sequences = learned.learner.regime_sequences()
    return final


def _outputs(engine: Engine, kind: FileKind) -> Iterator[Output]:
    """One pass over the files."""
    from stream_nnpc.pipeline.pipeline import Pipeline

    pipeline = Pipeline(engine.settings, engine)
    for blocks in kind.rounds(pipeline.labeller, _ROUND, frozen=engine.learner is None):
        pipeline.push(blocks)
        yield pipeline.take_output()


def _finish(ended: list[_Ended], save_model: Path | None) -> None:
    """Of several kinds, each has its own model file, with the kind before the suffix."""
    from stream_nnpc.cli.model_files import path_of_kind, save_model_file

    if save_model and not any(each.model for each in ended):
        raise click.ClickException(f"no model to save: {ended[0].complaint}")
    for kind, model, complaint in ended:
        prefix = f"stream-nnpc: kind {kind}:" if kind else "stream-nnpc:"
        if model and save_model and kind:
            save_model_file(model, path := path_of_kind(save_model, kind))
            click.echo(f"{prefix} its model is {path}", err=True)
        elif model and save_model:
            save_model_file(model, save_model)
        if complaint:
            click.echo(f"{prefix} {complaint}", err=True)
