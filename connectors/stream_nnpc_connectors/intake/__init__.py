"""From message bytes to clean, ordered samples."""

from stream_nnpc_connectors.errors import Reason, Rejected, Unavailable, Unreadable
from stream_nnpc_connectors.intake.admission import Check
from stream_nnpc_connectors.intake.intake import Intake
from stream_nnpc_connectors.intake.track import IntakeCounts

__all__ = ["Check", "Intake", "IntakeCounts", "Reason", "Rejected", "Unavailable", "Unreadable"]
