//! Benchmarks of the network on the CPU: each stage, a whole refresh, and its FLOP rate beside a large matrix product.
//! `RAYON_NUM_THREADS` sets the threads of both.

use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use guardpibt::bench::network::{LargeProduct, POPULATIONS, Refresh};

fn stages(criterion: &mut Criterion) {
    for population in POPULATIONS {
        let mut refresh = Refresh::new(population);
        let mut group = criterion.benchmark_group(format!("network/{}", population.0));
        group.throughput(Throughput::Elements(refresh.targets() as u64));
        for (index, stage) in Refresh::stages().into_iter().enumerate() {
            group.bench_function(stage, |bencher| bencher.iter(|| refresh.run_stage(index)));
            // One stage may undo a later one's input, and a filter may skip the stages between.
            refresh.run();
        }
        group.bench_function("refresh", |bencher| bencher.iter(|| refresh.run()));
    }
}

fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

/// The refresh and the product take turns, and the fastest turn of each counts, so a busy machine favours neither.
fn flop_rates(criterion: &mut Criterion) {
    let mut product = LargeProduct::default();
    for population in POPULATIONS {
        let mut refresh = Refresh::new(population);
        let (mut ours, mut theirs) = (Duration::MAX, Duration::MAX);
        criterion.bench_function(&format!("flop-rate/{}", population.0), |bencher| {
            bencher.iter_custom(|iterations| {
                theirs = theirs.min(timed(|| product.run()));
                let total = timed(|| (0..iterations).for_each(|_| refresh.run()));
                ours = ours.min(total.div_f64(iterations as f64));
                total
            });
        });
        if ours < Duration::MAX {
            let rate = |flops: f64, time: Duration| flops / time.as_secs_f64() / 1e9;
            let (our_rate, their_rate) = (rate(refresh.flops(), ours), rate(product.flops(), theirs));
            println!(
                "{} ({}): {:.2} µs a target, {our_rate:.1} GFLOP/s, {:.2} of matrixmultiply's {their_rate:.1}\n",
                population.0,
                refresh.device(),
                ours.as_secs_f64() * 1e6 / refresh.targets() as f64,
                our_rate / their_rate,
            );
        }
    }
}

fn settings() -> Criterion {
    let (warm_up, measurement) = (Duration::from_millis(200), Duration::from_secs(1));
    Criterion::default().sample_size(10).warm_up_time(warm_up).measurement_time(measurement)
}

criterion_group!(name = benches; config = settings(); targets = stages, flop_rates);
criterion_main!(benches);
