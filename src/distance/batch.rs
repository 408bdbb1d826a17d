//! Runs batches of sweeps on as many cores as memory allows.

use std::sync::Mutex;

use super::height::Height;
use super::layout::Metric;
use super::sweep::Sweep;
use super::window::Window;
use crate::support::stop::Stop;
use crate::world::Point;

/// Up to 16 fields that share a window.
pub(super) trait SweepBatch: Send {
    fn window(&self) -> Window;

    /// Each source with its lane.
    fn sources(&self) -> impl Iterator<Item = (usize, Point)>;

    /// Takes what it needs from the finished sweep.
    fn keep<H: Height>(self, sweep: &Sweep<H>);
}

/// Calls `work` on every job, from at most `workers` threads, each with a state of its own. False if it was stopped.
pub(super) fn share_out<Job, Scratch: Default>(
    jobs: impl Iterator<Item = Job> + Send,
    workers: usize,
    stop: &Stop,
    work: impl Fn(&mut Scratch, Job) + Sync,
) -> bool {
    let workers = workers.min(jobs.size_hint().1.unwrap_or(usize::MAX));
    let jobs = Mutex::new(jobs);
    let worker = || {
        let mut state = Scratch::default();
        while let Some(job) = jobs.lock().ok().and_then(|mut jobs| jobs.next()) {
            if stop.is_due() {
                return;
            }
            work(&mut state, job);
        }
    };
    rayon::in_place_scope(|scope| {
        for _ in 1..workers.min(rayon::current_num_threads()) {
            scope.spawn(|_| worker());
        }
        worker();
    });
    !stop.is_due()
}

/// Sweeps every batch, with at most `scratch` bytes of working memory or one thread's. False if it was stopped.
pub(super) fn sweep_all<B: SweepBatch>(
    metric: Metric,
    batches: impl Iterator<Item = B> + Send,
    largest: Window,
    scratch: u64,
) -> bool {
    let workers = (scratch / Sweep::<u32>::bytes(largest, metric.grid.is_3d())) as usize;
    share_out(batches, workers, metric.stop, |(narrow, wide): &mut (Sweep<u16>, Option<Sweep<u32>>), batch| {
        let fits = wide.is_none() && narrow.run(metric, batch.window(), &mut batch.sources());
        if metric.stop.is_due() {
            return;
        } else if fits {
            return batch.keep(narrow);
        }
        // Where one batch was too long for 16 bits the next is likely to be, and both widths give the same fields.
        *narrow = Sweep::default();
        let wide = wide.get_or_insert_default();
        wide.run(metric, batch.window(), &mut batch.sources());
        batch.keep(wide);
    })
}

/// A point's place on the Z-order curve. Sources that are close on it converge in the same sweeps.
pub(crate) fn z_order(point: Point) -> u64 {
    let spread = |value: u32| {
        let value = u64::from(value);
        let value = (value | value << 16) & 0x0000_FF00_00FF;
        let value = (value | value << 8) & 0x00F0_0F00_F00F;
        let value = (value | value << 4) & 0x0C30_C30C_30C3;
        (value | value << 2) & 0x2492_4924_9249
    };
    spread(point[0]) | spread(point[1]) << 1 | spread(point[2]) << 2
}
