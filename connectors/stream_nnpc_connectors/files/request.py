"""What every reader is given, besides its file."""

from dataclasses import dataclass, field

from stream_nnpc_connectors.files.limits import ExpansionLimit
from stream_nnpc_connectors.files.options import FileOptions
from stream_nnpc_connectors.files.recording import Spool


@dataclass(frozen=True)
class ReadRequest:
    options: FileOptions
    sample_rate: float | None
    gap_limit: int  # The longest gap, in samples, that is filled with missing samples. A longer one is a break.
    max_values: int | None = None  # To look at only the start of a table.
    limit: ExpansionLimit = field(default_factory=ExpansionLimit)  # of the file being read
    spool: Spool = field(default_factory=Spool)
