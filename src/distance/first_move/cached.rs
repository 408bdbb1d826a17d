//! First moves from label caches, a batch of agents at a time.
//!
//! Each agent is one lane of the vectors, so finding its move takes no branch. Three batches are under way at once, so that
//! the labels of new caches arrive while other agents are served.

use super::{Intent, Walkers};
use crate::distance::FieldReader;
use crate::distance::label_cache::{CachedProbes, FlatFields, LEVEL_MOVES};
use crate::support::memory::{DisjointSlice, PREFETCH_DISTANCE};
use crate::support::random::tie_break;
use crate::world::{Cell, Move};

const LANES: usize = 32;

/// What is known of some agents of a queue. All arrays but `stale` are by lane.
struct CachedBatch<'a> {
    walkers: &'a [u32],
    noises: [u32; LANES],
    cells: [Cell; LANES],
    cached_probes: CachedProbes<LANES>,
    /// The lanes of the agents that have left their caches.
    stale: [u8; LANES],
    stale_count: usize,
}

impl CachedBatch<'_> {
    const EMPTY: Self = Self {
        walkers: &[],
        noises: [0; LANES],
        cells: [0; LANES],
        cached_probes: CachedProbes::BLANK,
        stale: [0; LANES],
        stale_count: 0,
    };

    /// The agents that have left their caches.
    #[inline(always)]
    fn stale(&self) -> impl Iterator<Item = usize> {
        self.stale[..self.stale_count].iter().map(|&lane| self.walkers[usize::from(lane)] as usize)
    }
}

impl FieldReader<'_> {
    #[inline(always)]
    pub(super) fn find_cached_moves(
        self,
        fields: FlatFields,
        walkers: &impl Walkers,
        queue: &[u32],
        intents: DisjointSlice<Intent>,
    ) {
        let mut batches = [CachedBatch::EMPTY; 3];
        let [mut newest, mut middle, mut oldest] = batches.each_mut();
        for first in (0..queue.len() + 2 * LANES).step_by(LANES) {
            // 1. Read the caches of one batch.
            self.begin_batch(newest, walkers, queue.get(first..).unwrap_or_default());
            for walker in newest.stale() {
                self.distances.prefetch_field(walkers.probe(walker).field);
            }
            // 2. Ask for the labels that the one before it lacks.
            for walker in middle.stale() {
                fields.prefetch(&walkers.probe(walker), walkers.last_move(walker));
            }
            // 3. Take new caches for the one before that, and note its intents.
            for index in 0..oldest.stale_count {
                let lane = usize::from(oldest.stale[index]);
                let walker = oldest.walkers[lane] as usize;
                let probe = walkers.probe(walker);
                self.caches.set(walker, fields.label_cache(&probe, walkers.last_move(walker)));
                if !self.caches.read(walker, |cache| oldest.cached_probes.take(lane, cache, &probe)) {
                    oldest.cached_probes.give(lane, self.distances.likely_best_moves(&probe));
                }
            }
            self.finish_batch(oldest, walkers, intents);
            (newest, middle, oldest) = (oldest, newest, middle);
        }
    }

    /// Fills a batch with the first agents of a queue.
    #[inline(always)]
    fn begin_batch<'a>(self, batch: &mut CachedBatch<'a>, walkers: &impl Walkers, queue: &'a [u32]) {
        let (members, mut count) = (&queue[..queue.len().min(LANES)], 0);
        for (lane, &walker) in members.iter().enumerate() {
            if let Some(&ahead) = queue.get(lane + 4 * PREFETCH_DISTANCE) {
                self.caches.prefetch(ahead as usize);
                walkers.prefetch_probe(ahead as usize);
                walkers.prefetch_noise(ahead as usize);
            }
            let probe = walkers.probe(walker as usize);
            let is_served = self.caches.read(walker as usize, |cache| batch.cached_probes.take(lane, cache, &probe));
            self.distances.prices().inspect(|prices| prices.prefetch(probe.cell));
            (batch.noises[lane], batch.cells[lane]) = (walkers.noise(walker as usize), probe.cell);
            (batch.stale[count % LANES], count) = (lane as u8, count + usize::from(!is_served));
        }
        (batch.walkers, batch.stale_count) = (members, count);
    }

    #[inline(always)]
    fn finish_batch(self, batch: &CachedBatch, walkers: &impl Walkers, intents: DisjointSlice<Intent>) {
        if batch.walkers.is_empty() {
            return;
        }
        // 1. Find the moves that have no slack, and that no bonus rules out.
        let mut open = [0; LANES];
        open.iter_mut().zip(batch.walkers).for_each(|(open, &walker)| *open = walkers.open_moves(walker as usize).0);
        let best = batch.cached_probes.best_moves(self.distances.prices(), &batch.cells);

        // 2. Take the first of them by noise, or the wait if there is none.
        let mut steps = [0; LANES];
        for lane in 0..LANES {
            let (moves, mut first) = (best[lane] & open[lane], u32::MAX << 5 | u32::from(Move::WAIT.0));
            for step in LEVEL_MOVES {
                let unless_absent = (moves >> step.index() & 1).wrapping_sub(1);
                first = first.min(tie_break(batch.noises[lane], step.index()) << 5 | u32::from(step.0) | unless_absent);
            }
            steps[lane] = first & 31;
        }

        // 3. Keep those that lead into no corridor that needs the keys.
        for (lane, &walker) in batch.walkers.iter().enumerate().take(LANES) {
            let (cell, step) = (batch.cells[lane], Move(steps[lane] as u8));
            let is_safe = !walkers.needs_junction(walker as usize)
                | walkers.junctions().contains_nearby(walkers.neighbour(cell, step));
            let intent = Intent { change: self.distances.best_move_change(cell, step), step, run: 0 };
            let kept = std::hint::select_unpredictable(is_safe & (step != Move::WAIT), intent, Intent::WAIT);
            intents.set(walker as usize, kept);
        }
    }
}
