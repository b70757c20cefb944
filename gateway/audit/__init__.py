"""Questions about the past, answered by running recorded notices through the same registry as the daemon's."""

from gateway.audit.explain import Explanation, Step, explain
from gateway.audit.history import history
from gateway.audit.record import AuditRecord, FileRecord

__all__ = ["AuditRecord", "Explanation", "FileRecord", "Step", "explain", "history"]
