//! Benchmarks of the CUDA kernels, a group for each, beside the CPU back end. Without a real GPU only the CPU is timed.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use guardpibt::bench::kernels::{Workload, roofline};

/// Unless GUARDPIBT_BENCH_AGENTS says otherwise. A large card needs a million to be full.
const AGENTS: usize = 100_000;

fn kernels(criterion: &mut Criterion) {
    let agents = std::env::var("GUARDPIBT_BENCH_AGENTS").map_or(Ok(AGENTS), |agents| agents.parse());
    let Ok(agents @ 1..) = agents else {
        eprintln!("error: GUARDPIBT_BENCH_AGENTS is not a positive whole number");
        std::process::exit(2);
    };
    let mut workload = Workload::new(agents);
    println!("{}\n", workload.describe());
    let mut summary = Vec::new();
    for cases in workload.cases().chunk_by(|a, b| a.names().0 == b.names().0) {
        let mut group = criterion.benchmark_group(format!("kernels/{}", cases[0].names().0));
        group.throughput(Throughput::Elements(agents as u64)).sampling_mode(SamplingMode::Flat);
        for &case in cases {
            let mut times = Vec::new();
            group.bench_function(case.names().1, |bencher| {
                bencher.iter_custom(|iterations| {
                    times.extend((0..iterations).map(|_| workload.time(case).expect("the GPU failed")));
                    times.iter().rev().take(iterations as usize).sum()
                });
            });
            times.sort();
            summary.extend(times.get(times.len() / 2).map(|&median| case.rates(agents, median)));
        }
    }
    if !summary.is_empty() {
        println!("Medians for {agents} agents:\n{}\n", summary.join("\n"));
        println!("Bounds, not measurements, for a million agents at 1,555 GB/s and 19.5 TFLOP/s:\n{}", roofline());
    }
}

fn settings() -> Criterion {
    let (warm_up, measurement) = (Duration::from_millis(300), Duration::from_secs(2));
    Criterion::default().sample_size(10).warm_up_time(warm_up).measurement_time(measurement)
}

criterion_group!(name = benches; config = settings(); targets = kernels);
criterion_main!(benches);
