//! Which agent's choices cost a run how much.
//!
//! An agent *loses* what each of its moves adds to its way. It also loses the rest of every agent that it pushes off a
//! goal for the last time, as the plan pays for that rest. A linear critic predicts an agent's losses to come, and its
//! *surprise* is how much more they turned out to be (generalised advantage estimation: Schulman et al., ICLR 2016).

use super::tape::dot;
use crate::distance::{Distances, Probe};
use crate::guidance::counters::AgentCounters;
use crate::guidance::features::FeatureRow;
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::snapshot::FEATURE_SCALE;
use crate::pibt::Executor;
use crate::support::simd::vectorised;
use crate::world::{Agent, Move};

/// The critic reads the features of an agent's best move, with a constant in place of the first.
const INPUTS: usize = CANDIDATE_FEATURES;
/// It is fitted to at most about so many of a run's moves.
const FITTED: usize = 20_000;

/// What a loss counts for each step that it lies ahead, and how far surprises carry back (γ and λ).
const DISCOUNT: f32 = 0.97;
const TRACE: f32 = 0.75;
/// In moves. Putting a push off by a step must save less than the wait costs, or agents would learn to dither.
const DEAREST_PUSH: f32 = 20.0;
const _: () = assert!((1.0 - DISCOUNT) * DEAREST_PUSH < 1.0);
/// The share of a move's loss that is counted on the prices.
const PRICED_SHARE: f32 = 0.5;

/// The losses of one run, by step and agent.
pub(super) struct Ledger {
    agents: usize,
    /// Without prices.
    plain: Distances,
    losses: Vec<f32>,
    pub(super) moves: Vec<Move>,
    /// The entries of the agents that were ranked, with the critic's inputs.
    seen: Vec<(usize, FeatureRow)>,
    /// By agent: the entry of whoever pushed it off its goal last, and its rest until then.
    last_pushes: Vec<(usize, f32)>,
    /// By agent, before the step: where it stood, and for how long it had rested there.
    before: Vec<(Probe, u32)>,
}

fn inputs(stored: &FeatureRow) -> [f32; INPUTS] {
    let mut inputs = stored.map(|stored| f32::from(stored) / FEATURE_SCALE);
    inputs[0] = 1.0;
    inputs
}

impl Ledger {
    pub(super) fn new(executor: &Executor) -> crate::Result<Self> {
        let (agents, plain) = (
            executor.instance().agents(),
            Distances::without_deadline(executor.instance(), Default::default(), u64::MAX)?,
        );
        Ok(Self {
            agents,
            plain,
            losses: vec![],
            moves: vec![],
            seen: vec![],
            last_pushes: vec![(0, 0.0); agents],
            before: vec![],
        })
    }

    /// Where an agent's entry of a step is.
    pub(super) fn entry(&self, step: usize, agent: Agent) -> usize {
        step * self.agents + agent.index()
    }

    /// Before a step, with the features of each ranked agent's best move.
    pub(super) fn open_step(&mut self, executor: &Executor, best: impl Iterator<Item = (Agent, FeatureRow)>) {
        self.seen.extend(best.map(|(agent, features)| (self.losses.len() + agent.index(), features)));
        self.before.clear();
        let slots = executor.agents().map(|agent| executor.slot(agent));
        self.before.extend(slots.map(|slot| (executor.probe(slot), executor.rested(slot))));
    }

    /// What a move adds to an agent's way, in moves. With prices, a share is counted on those, for they foresee jams.
    fn loss(&self, fields: &Distances, agent: Agent, probe: &Probe, step: Move) -> f32 {
        if step == Move::WAIT {
            return if probe.has_arrived() { 0.0 } else { 1.0 };
        }
        let slack = self.plain.slack_at(&self.plain.probe(self.plain.goal_of_task(agent), probe.cell))[step.index()];
        let plain = f32::from(slack) / 100.0;
        fields.prices().map_or(plain, |prices| {
            let units = i32::from(prices.of(probe.cell, step))
                + i32::from(fields.remaining_change(probe, step, slack) / prices.hundredths_a_unit());
            plain + PRICED_SHARE * (units as f32 / f32::from(prices.unit()) - plain)
        })
    }

    /// After the step.
    pub(super) fn close_step(&mut self, executor: &Executor) {
        let first = self.losses.len();
        for agent in executor.agents() {
            let (step, (probe, rested)) = (executor.last_move(executor.slot(agent)), self.before[agent]);
            self.losses.push(self.loss(executor.distances(), agent, &probe, step));
            self.moves.push(step);
            if probe.has_arrived() && step != Move::WAIT {
                // A settled agent that was pushed in turn passes the blame on.
                let came =
                    |pushed: &Agent| executor.occupant(self.before[*pushed].0.cell).map(|slot| executor.agent(slot));
                let mut chain = std::iter::successors(Some(agent), came).take(64);
                let pusher = chain.find(|&other| !self.before[other].0.has_arrived()).unwrap_or(agent);
                self.last_pushes[agent] = (first + pusher.index(), rested as f32);
            }
        }
    }

    /// By entry.
    pub(super) fn surprises(&self) -> Vec<f32> {
        let agents = self.agents;
        let mut losses = self.losses.clone();
        for &(entry, rest) in self.last_pushes.iter().filter(|(_, rest)| *rest > 0.0) {
            losses[entry] += rest.min(DEAREST_PUSH);
        }

        // 1. Fit the critic to the discounted losses that followed.
        let mut to_come = losses.clone();
        (agents..losses.len()).rev().for_each(|entry| to_come[entry - agents] += DISCOUNT * to_come[entry]);
        let sample = self.seen.iter().step_by(self.seen.len().div_ceil(FITTED).max(1));
        let critic = least_squares(sample.map(|(entry, features)| (inputs(features), to_come[*entry])));
        let mut expected = vec![0.0; losses.len() + agents];
        self.seen.iter().for_each(|(entry, features)| expected[*entry] = dot(&critic, &inputs(features)));

        // 2. Sum up each step's surprise with the later ones.
        let mut surprises = vec![0.0; losses.len() + agents];
        for entry in (0..losses.len()).rev() {
            let later = expected[entry + agents] + TRACE * surprises[entry + agents];
            surprises[entry] = losses[entry] + DISCOUNT * later - expected[entry];
        }
        surprises
    }
}

/// Ridge regression, by the normal equations and Gauss-Jordan elimination.
fn least_squares(samples: impl Iterator<Item = ([f32; INPUTS], f32)>) -> [f32; INPUTS] {
    const RIDGE: f64 = 20.0;
    let (mut squares, mut products) = ([[0.0; INPUTS]; INPUTS], [0.0; INPUTS]);
    vectorised!(
        #[inline(always)]
        || {
            for (inputs, label) in samples {
                for row in 0..INPUTS {
                    squares[row].iter_mut().zip(&inputs).for_each(|(sum, other)| *sum += inputs[row] * other);
                    products[row] += inputs[row] * label;
                }
            }
        }
    );
    let (mut squares, mut products) = (squares.map(|row| row.map(f64::from)), products.map(f64::from));
    (0..INPUTS).for_each(|row| squares[row][row] = 1.001 * squares[row][row] + RIDGE);
    for pivot in 0..INPUTS {
        let (pivot_row, pivot_product) = (squares[pivot], products[pivot]);
        for row in (0..INPUTS).filter(|&row| row != pivot) {
            let factor = squares[row][pivot] / pivot_row[pivot];
            squares[row].iter_mut().zip(&pivot_row).for_each(|(value, above)| *value -= factor * above);
            products[row] -= factor * pivot_product;
        }
    }
    std::array::from_fn(|row| (products[row] / squares[row][row]) as f32)
}
