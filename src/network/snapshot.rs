//! Everything that the network sees at one refresh.

use std::ops::Range;

use super::shape::{CANDIDATE_FEATURES, INTENTION_FEATURES};
use crate::world::{Move, Point};

/// A stored candidate feature is its value times this.
pub(crate) const FEATURE_SCALE: f32 = 32.0;

/// A number's place in what an agent shows of its intentions. The first three have an entry for each axis.
/// The transport tokens see the means of the last three.
#[derive(Clone, Copy)]
pub(crate) enum Intention {
    /// The pilot's first two moves for the agent, or else its intended move and a wait.
    FirstChoice = 0,
    SecondChoice = 3,
    /// The sum of the next three moves of its itinerary.
    Onward = 6,
    /// By how much the pilot prefers the first choice.
    Yielding = 9,
    Rested,
    /// Its priority.
    Rank,
    Nearness,
    Stalled,
    /// That of its first choice.
    Toll,
    /// Whether that cell is taken.
    Pushes,
}

/// Stored like candidate features.
pub(crate) type IntentionRow = [i8; INTENTION_FEATURES];
const _: () = assert!(Intention::Pushes as usize + 1 == INTENTION_FEATURES);

/// The population as arrays, and the candidates of the agents to be scored. An agent's index here is the executor's.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Snapshot {
    /// The map's width, height and depth.
    pub(crate) size: [u32; 3],
    /// 2t/T − 1, at most 1.
    pub(crate) time: f32,
    /// By axis, then agent. No two agents share a position.
    pub(crate) position: [Vec<u16>; 3],
    pub(crate) goal: [Vec<u16>; 3],
    pub(crate) last_move: Vec<Move>,
    /// δ in whole moves, saturating.
    pub(crate) delay: Vec<u16>,
    /// Waits away from the goal, saturating.
    pub(crate) waits: Vec<u16>,
    pub(crate) intentions: Vec<IntentionRow>,

    /// The agents to be scored, in rising order.
    pub(crate) targets: Vec<u32>,
    /// For each target, the end of its candidates in the three arrays below. A target has 1 to 27 candidates: distinct
    /// map-valid moves in the executor's own order, so the first is the default.
    pub(crate) candidate_ends: Vec<u32>,
    pub(crate) candidate_moves: Vec<Move>,
    /// The key in hundredths, less the default candidate's: from 0 to 10,000.
    pub(crate) candidate_keys: Vec<i16>,
    pub(crate) candidate_features: Vec<[i8; CANDIDATE_FEATURES]>,
}

impl Snapshot {
    pub(crate) fn agents(&self) -> usize {
        self.last_move.len()
    }

    pub(crate) fn position_of(&self, agent: usize) -> Point {
        [0, 1, 2].map(|axis| self.position[axis][agent].into())
    }

    pub(crate) fn goal_of(&self, agent: usize) -> Point {
        [0, 1, 2].map(|axis| self.goal[axis][agent].into())
    }

    pub(crate) fn clear_targets(&mut self) {
        self.targets.clear();
        self.candidate_ends.clear();
        self.candidate_moves.clear();
        self.candidate_keys.clear();
        self.candidate_features.clear();
    }

    /// The candidates of the `target`-th target.
    pub(crate) fn candidates(&self, target: usize) -> Range<usize> {
        let start = target.checked_sub(1).map_or(0, |previous| self.candidate_ends[previous]);
        start as usize..self.candidate_ends[target] as usize
    }

    /// A valid snapshot of random content, for tests, benchmarks and the start-up probe of a back end.
    /// Every `stride`-th agent is a target, with a number of candidates drawn from `candidates`.
    pub(crate) fn synthetic(size: [u32; 3], agents: usize, stride: usize, candidates: Range<usize>, seed: u64) -> Self {
        let mut random = crate::support::random::Random::new(seed);
        let mut snapshot = Self { size, time: random.unit() * 2.0 - 1.0, ..Self::default() };
        let cells = size.iter().map(|&side| side as usize).product::<usize>();
        let point = |cell: usize| {
            let [width, height, _] = size.map(|side| side as usize);
            [cell % width, cell / width % height, cell / width / height]
        };
        // Selection sampling: distinct cells in rising order, as the executor keeps them.
        for cell in 0..cells {
            if random.below(cells - cell) < agents - snapshot.agents() {
                let goal = if random.below(4) == 0 { cell } else { random.below(cells) };
                for axis in 0..3 {
                    snapshot.position[axis].push(point(cell)[axis] as u16);
                    snapshot.goal[axis].push(point(goal)[axis] as u16);
                }
                snapshot.last_move.push(Move(random.below(Move::COUNT) as u8));
                snapshot.delay.push(random.below(60) as u16);
                snapshot.waits.push(random.below(20) as u16);
                snapshot.intentions.push(std::array::from_fn(|_| random.below(65) as i8 - 32));
            }
        }
        let mut moves: Vec<Move> = (0..Move::COUNT as u8).map(Move).collect();
        for agent in (0..snapshot.agents()).step_by(stride) {
            random.shuffle(&mut moves);
            let mut key = 0;
            for &step in &moves[..candidates.start + random.below(candidates.len())] {
                snapshot.candidate_moves.push(step);
                snapshot.candidate_keys.push(key);
                snapshot.candidate_features.push(std::array::from_fn(|_| random.below(97) as i8 - 48));
                key += random.below(60) as i16;
            }
            snapshot.targets.push(agent as u32);
            snapshot.candidate_ends.push(snapshot.candidate_moves.len() as u32);
        }
        snapshot
    }
}
