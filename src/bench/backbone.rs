//! Workloads of `benches/backbone.rs`.
