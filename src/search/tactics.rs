//! Which kind of chain to try next. Plain replanning gains most at first and evictions later, by how much depends on
//! the map, so the kind that has lately saved most for its work gets most of the work.

use super::chain::ChainLimits;
use crate::support::random::Random;

/// The most collisions of one path, and the most evictions of the chain.
const KINDS: [(u8, usize); 4] = [(0, 0), (1, 2), (2, 4), (2, 8)];
/// What an eviction will cost is not known, so its price in hundredths is drawn, and the same agent tries other ways.
const TOLLS: std::ops::Range<u32> = 50..250;
/// The least share of the work that a kind gets, relative to the best.
const LEAST_SHARE: f32 = 0.06;
/// A kind's record fades over about this many of its tries.
const MEMORY: f32 = 200.0;

#[derive(Clone, Copy, Debug, Default)]
struct Record {
    saved: f32,
    work: f32,
    /// Its work, each piece divided by the share that it had then. The kind with the least is next.
    turn: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Tactics([Record; KINDS.len()]);

impl Tactics {
    /// A kind and its rules, which accept a loss of about `temperature` hundredths.
    pub(super) fn choose(&self, temperature: f32, random: &mut Random) -> (usize, ChainLimits) {
        let kind = (0..KINDS.len()).min_by(|&a, &b| self.0[a].turn.total_cmp(&self.0[b].turn)).unwrap_or(0);
        let (collisions, evictions) = KINDS[kind];
        let toll = TOLLS.start + random.below(TOLLS.len()) as u32;
        let allowance = (-temperature * (1.0 - random.unit()).ln()) as u32;
        (kind, ChainLimits { evictions, collisions, toll, rest_share: 100, gentle: false, allowance })
    }

    pub(super) fn note(&mut self, kind: usize, saved: u64, work: u64) {
        let rate = |record: &Record| (record.saved + 1.0) / (record.work + 1.0);
        let record = &mut self.0[kind];
        record.saved += saved as f32 - record.saved / MEMORY;
        record.work += work as f32 - record.work / MEMORY;
        let relative = rate(record) / self.0.iter().map(rate).fold(0.0, f32::max);
        self.0[kind].turn += f64::from(work as f32 / (relative * relative).max(LEAST_SHARE));
    }
}
