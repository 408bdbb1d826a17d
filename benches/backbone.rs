//! Benchmarks: backbone.

fn main() {}
