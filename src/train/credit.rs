//! Which agent's choices cost a run how much.
//!
//! An agent *loses* what each of its moves adds to its way, times the arrivals that wait on it. It also loses the rest of
//! every agent that it pushes off a goal for the last time, as the plan pays for that rest. A linear critic predicts an
//! agent's losses to come, and its *surprise* is how much more they turned out to be (generalised advantage estimation:
//! Schulman et al., ICLR 2016). The critic is weak, so surprises must carry far back, or agents learn to be short-sighted.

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

/// What a loss counts for each step that it lies ahead (γ), if the agent comes nearer than ever in that step.
const ADVANCING_DISCOUNT: f32 = 0.96;
/// For any other step it is higher, or agents would learn to put a dear push off.
const STALLED_DISCOUNT: f32 = 0.985;
/// How far surprises carry back (λ).
const TRACE: f32 = 0.97;
/// So that no single agent decides a run's lesson: the most that a push costs, in moves, and the most arrivals that count.
const DEAREST_PUSH: f32 = 100.0;
const MOST_WAITING: f32 = 40.0;

/// A settled agent is pushed off its goal.
struct Displacement {
    step: usize,
    pusher: Agent,
    pushed: Agent,
    /// The steps for which it had rested.
    rest: f32,
}

/// The losses of one run, by step and agent.
pub(super) struct RunLosses {
    agents: usize,
    /// Without prices. None in a lifelong episode.
    plain: Option<Distances>,
    /// There, by agent and move: what that move would lose in the coming step.
    regrets: Vec<[f32; 32]>,
    losses: Vec<f32>,
    pub(super) moves: Vec<Move>,
    /// The entries of the agents that were ranked, with the critic's inputs.
    seen: Vec<(usize, FeatureRow)>,
    /// Whether the agent came nearer than ever.
    advances: Vec<bool>,
    /// In order of time.
    pushes: Vec<Displacement>,
    /// By agent, before the step: where it stood, and for how long it had rested there.
    before: Vec<(Probe, u32)>,
}

fn inputs(stored: &FeatureRow) -> [f32; INPUTS] {
    let mut inputs = stored.map(|stored| f32::from(stored) / FEATURE_SCALE);
    inputs[0] = 1.0;
    inputs
}

/// By move, what it adds to an agent's way by the run's own fields, in moves. A toll counts as no more than a step back.
fn regrets(executor: &Executor, probe: &Probe) -> [f32; 32] {
    let (fields, mut regrets) = (executor.distances(), [0.0; 32]);
    let slack = fields.slack_at(probe);
    for step in executor.instance().model().valid(executor.instance().grid(), probe.cell).without(Move::WAIT) {
        regrets[step.index()] = fields.regret(probe, step, &slack).min(2 * step.centi_cost() as i32) as f32 / 100.0;
    }
    regrets
}

impl RunLosses {
    pub(super) fn new(executor: &Executor) -> crate::Result<Self> {
        let plain = || Distances::without_deadline(executor.instance(), Default::default(), u64::MAX);
        let (agents, plain) =
            (executor.instance().agents(), (!executor.instance().is_lifelong()).then(plain).transpose()?);
        Ok(Self {
            agents,
            plain,
            regrets: vec![],
            losses: vec![],
            moves: vec![],
            seen: vec![],
            advances: vec![],
            pushes: vec![],
            before: vec![],
        })
    }

    /// Where an agent's entry of a step is.
    pub(super) fn entry(&self, step: usize, agent: Agent) -> usize {
        step * self.agents + agent.index()
    }

    /// Before a step, with the features of each ranked agent's best move.
    pub(super) fn open_step(&mut self, executor: &Executor, best: impl Iterator<Item = (Agent, FeatureRow)>) {
        // A settled agent is ranked only if it is to be pushed, which is what the pusher must be blamed for.
        let best = best.filter(|&(agent, _)| !executor.is_settled(executor.slot(agent)));
        self.seen.extend(best.map(|(agent, features)| (self.losses.len() + agent.index(), features)));
        self.before.clear();
        let slots = executor.agents().map(|agent| executor.slot(agent));
        self.before.extend(slots.map(|slot| (executor.probe(slot), executor.rested(slot))));
        if self.plain.is_none() {
            self.regrets = self.before.iter().map(|(probe, _)| regrets(executor, probe)).collect();
        }
    }

    /// What a move adds to an agent's way, in moves.
    fn loss(&self, agent: Agent, probe: &Probe, step: Move) -> f32 {
        if step == Move::WAIT {
            return if probe.has_arrived() { 0.0 } else { 1.0 };
        }
        let Some(plain) = &self.plain else { return self.regrets[agent][step.index()] };
        f32::from(plain.slack_at(&plain.probe(plain.goal_of_task(agent), probe.cell))[step.index()]) / 100.0
    }

    /// After the step.
    pub(super) fn close_step(&mut self, executor: &Executor) {
        let first = self.losses.len();
        for agent in executor.agents() {
            let (step, (probe, rested)) = (executor.last_move(executor.slot(agent)), self.before[agent]);
            self.losses.push(self.loss(agent, &probe, step));
            self.moves.push(step);
            self.advances.push(executor.stalled(executor.slot(agent)) == 0 && step != Move::WAIT);
            if probe.has_arrived() && step != Move::WAIT {
                // A settled agent that was pushed in turn passes the blame on.
                let came =
                    |pushed: &Agent| executor.occupant(self.before[*pushed].0.cell).map(|slot| executor.agent(slot));
                let mut chain = std::iter::successors(Some(agent), came).take(64);
                let pusher = chain.find(|&other| !self.before[other].0.has_arrived()).unwrap_or(agent);
                self.pushes.push(Displacement {
                    step: first / self.agents,
                    pusher,
                    pushed: agent,
                    rest: rested as f32,
                });
            }
        }
    }

    /// By entry. An agent's time counts for as many last arrivals as wait on it: its own, unless it is pushed off its goal
    /// later, and those of the agents that it will push.
    fn losses_in_hindsight(&self) -> Vec<f32> {
        let (mut losses, mut pushes) = (self.losses.clone(), self.pushes.iter().rev().peekable());
        let (mut waiting, mut is_pushed_later) = (vec![1.0_f32; self.agents], vec![false; self.agents]);
        for (step, losses) in losses.chunks_mut(self.agents).enumerate().rev() {
            losses.iter_mut().zip(&waiting).for_each(|(loss, waiting)| *loss *= waiting.min(MOST_WAITING));
            while let Some(&Displacement { pusher, pushed, rest, .. }) = pushes.next_if(|push| push.step == step) {
                if !std::mem::replace(&mut is_pushed_later[pushed], true) {
                    losses[pusher] += rest.min(DEAREST_PUSH);
                }
                waiting[pusher] += std::mem::take(&mut waiting[pushed]);
            }
        }
        losses
    }

    /// By entry.
    pub(super) fn surprises(&self) -> Vec<f32> {
        let (agents, losses) = (self.agents, self.losses_in_hindsight());
        let discount = |entry: usize| if self.advances[entry] { ADVANCING_DISCOUNT } else { STALLED_DISCOUNT };

        // 1. Fit the critic to the discounted losses that followed.
        let mut to_come = losses.clone();
        (agents..losses.len())
            .rev()
            .for_each(|entry| to_come[entry - agents] += discount(entry - agents) * to_come[entry]);
        let sample = self.seen.iter().step_by(self.seen.len().div_ceil(FITTED).max(1));
        let critic = least_squares(sample.map(|(entry, features)| (inputs(features), to_come[*entry])));
        let mut expected = vec![0.0; losses.len() + agents];
        self.seen.iter().for_each(|(entry, features)| expected[*entry] = dot(&critic, &inputs(features)));

        // 2. Sum up each step's surprise with the later ones.
        let mut surprises = vec![0.0; losses.len() + agents];
        for entry in (0..losses.len()).rev() {
            let later = expected[entry + agents] + TRACE * surprises[entry + agents];
            surprises[entry] = losses[entry] + discount(entry) * later - expected[entry];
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
