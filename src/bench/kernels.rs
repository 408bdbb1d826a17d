//! Workloads of `benches/kernels.rs`.
