//! Benchmarks of the distance fields, in agents a second, and of the PIBT step, in moves a second.
//! `RAYON_NUM_THREADS` sets the threads.

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use guardpibt::bench::backbone::{BuiltFields, CASES, STEPS, StepWorkload};

fn fields(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fields");
    for case in CASES {
        group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(case.agents()));
        group.bench_function(case.name(), |bencher| {
            let instance = case.instance().unwrap();
            bencher.iter(|| BuiltFields::new(&instance).unwrap());
        });
    }
}

fn step(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("step");
    for case in CASES {
        let mut steps = None;
        group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(case.agents() * STEPS));
        group.bench_function(case.name(), |bencher| {
            let steps =
                steps.get_or_insert_with(|| StepWorkload::new(BuiltFields::new(&case.instance().unwrap()).unwrap()));
            let mut timed = |_| {
                steps.rewind();
                let start = Instant::now();
                steps.run();
                start.elapsed()
            };
            bencher.iter_custom(|iterations| (0..iterations).map(&mut timed).sum());
        });
    }
}

fn settings() -> Criterion {
    let (warm_up, measurement) = (Duration::from_millis(200), Duration::from_secs(2));
    Criterion::default().sample_size(10).warm_up_time(warm_up).measurement_time(measurement)
}

criterion_group!(name = benches; config = settings(); targets = fields, step);
criterion_main!(benches);
