//! Workloads of `benches/network.rs`.
