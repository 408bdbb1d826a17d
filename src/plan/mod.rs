//! Recorded moves, their metrics, and the audit.
