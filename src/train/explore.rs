//! Whole runs in which agents draw their orders at random from the pilot's scores, and learn what each draw cost.

use std::sync::Mutex;

use super::credit::RunLosses;
use super::lesson::{LabelledChoice, Lesson, TEMPERATURE, log_likelihood};
use super::rollout::Rollout;
use crate::Result;
use crate::guidance::Mode;
use crate::guidance::counters::AgentCounters;
use crate::guidance::features::Description;
use crate::guidance::intentions::add_candidates;
use crate::guidance::pilot::CandidateScores;
use crate::guidance::pilot_pass::reorder;
use crate::network::snapshot::Snapshot;
use crate::pibt::Executor;
use crate::support::random::{Random, mix};
use crate::world::{Agent, MAX_TOP_K, Point};

/// A choice is blamed for what happens to the agents within so many cells.
const BLAME_REACH: u32 = 2;

/// An agent's scores before and after the draw.
struct Draw {
    description: Description,
    scores: CandidateScores,
    shaken: CandidateScores,
}

/// A step that will be a lesson, once its costs are known.
struct KeptStep {
    step: usize,
    snapshot: Snapshot,
    /// By target: the agent, its scores and the order that it drew.
    draws: Vec<(Agent, CandidateScores, [u8; 16])>,
    /// By agent.
    positions: Vec<Point>,
}

/// Adds Gumbel noise, so that the best of the sums is a draw from the softmax, and the next best one from the rest.
fn shake(scores: &mut [f32], seed: u64) {
    let mut random = Random::new(seed);
    scores.iter_mut().for_each(|score| *score -= TEMPERATURE * (-(random.unit().max(1e-7)).ln()).ln());
}

fn draw(description: &Description, scores: CandidateScores, seed: u64) -> Draw {
    let mut shaken = scores;
    shake(&mut shaken[..description.rows().len()], mix(seed ^ u64::from(description.slot.0)));
    Draw { description: *description, scores, shaken }
}

/// The pilot's draws, which the agents follow.
fn draw_from_pilot(rollout: &mut Rollout, seed: u64) -> Vec<Draw> {
    let draws = Mutex::new(Vec::with_capacity(rollout.executor.active_count() * 2));
    rollout.ask_pilot(Some(&|description: &Description, scores: &mut CandidateScores| {
        let draw = draw(description, *scores, seed);
        *scores = draw.shaken;
        draws.lock().expect("no thread panics").push(draw);
    }));
    let mut draws = draws.into_inner().expect("no thread panics");
    draws.sort_by_cached_key(|draw| draw.description.slot);
    draws
}

/// Runs an episode with draws from the pilot. Returns lessons with about so many choices in all.
pub(super) fn explore(mut rollout: Rollout, choices: usize, seed: u64) -> Result<Vec<Lesson>> {
    let (mut losses, mut kept, mut random) = (RunLosses::new(&rollout.executor)?, Vec::new(), Random::new(seed));
    let journeys: u32 = rollout.executor.slots().map(|slot| rollout.executor.progress(slot).precedence + 1).sum();
    let journeys = rollout.lifelong_moves().unwrap_or(journeys);
    let (share, mut drawn) = (choices as f32 / (1.5 * journeys as f32), 0);
    while !rollout.is_over() {
        // A run that jams is long, and is sampled ever more thinly.
        let is_kept = random.unit() * (drawn as f32 / (1.5 * journeys as f32)).max(1.0) < share;
        rollout.renew_prices(Mode::Neural)?;
        let draws = if rollout.is_guided() { draw_from_pilot(&mut rollout, random.bits()) } else { Vec::new() };
        let best = |Draw { description, scores, .. }: &Draw| {
            let first = reorder(description, scores, &rollout.policy).1[0];
            (rollout.executor.agent(description.slot), description.features[usize::from(first)])
        };
        losses.open_step(&rollout.executor, draws.iter().map(best));
        drawn += draws.len();
        if is_kept && !draws.is_empty() {
            let (executor, mut snapshot) = (&rollout.executor, Snapshot::default());
            draws.iter().for_each(|draw| add_candidates(&mut snapshot, &draw.description));
            let order = |Draw { description, scores, shaken }: &Draw| {
                (executor.agent(description.slot), *scores, reorder(description, shaken, &rollout.policy).1)
            };
            let positions = executor.agents().map(|agent| executor.position(executor.slot(agent))).collect();
            kept.push(KeptStep {
                step: executor.time() as usize,
                snapshot,
                draws: draws.iter().map(order).collect(),
                positions,
            });
        }
        rollout.advance();
        losses.close_step(&rollout.executor);
    }

    let (surprises, mut floor) = (losses.surprises(), vec![0.0; rollout.executor.instance().grid().cell_count()]);
    let mut lessons: Vec<Lesson> =
        kept.into_iter().map(|step| step.lesson(&rollout, &losses, &surprises, &mut floor)).collect();
    standardise(&mut lessons);
    Ok(lessons)
}

/// The sum of what `floor` holds by cell, within reach of a point.
fn sum_around(executor: &Executor, floor: &[f32], [x, y, z]: Point) -> f32 {
    let (grid, reach) = (executor.instance().grid(), BLAME_REACH);
    let span = |at: u32, axis: usize| at.saturating_sub(reach)..(at + reach + 1).min(grid.size()[axis]);
    let rows = span(z, 2).flat_map(|z| span(y, 1).map(move |y| grid.cell([span(x, 0).start, y, z]) as usize));
    rows.map(|first| floor[first..][..span(x, 0).len()].iter().sum::<f32>()).sum()
}

impl KeptStep {
    /// A choice is blamed for the surprises of all agents near it. `floor` is all zeros before and after.
    fn lesson(self, rollout: &Rollout, losses: &RunLosses, surprises: &[f32], floor: &mut [f32]) -> Lesson {
        let (executor, grid) = (&rollout.executor, rollout.executor.instance().grid());
        for (agent, &point) in executor.agents().zip(&self.positions) {
            floor[grid.cell(point) as usize] = surprises[losses.entry(self.step, agent)];
        }
        let choice = |(target, &(agent, scores, order)): (usize, &(Agent, CandidateScores, [u8; 16]))| {
            // What PIBT never came to try had no effect.
            let (moves, made) = (
                &self.snapshot.candidate_moves[self.snapshot.candidates(target)],
                losses.moves[losses.entry(self.step, agent)],
            );
            let order = &order[..moves.len().min(MAX_TOP_K)];
            let tried =
                order.iter().position(|&index| moves[usize::from(index)] == made).map_or(order.len(), |rank| rank + 1);
            let weight = -sum_around(executor, floor, self.positions[agent]);
            let drawn =
                log_likelihood(&scores[..moves.len()], &order[..tried], TEMPERATURE, &mut CandidateScores::default());
            LabelledChoice::new(&order[..tried], weight, Some(drawn), 0.0)
        };
        let choices = self.draws.iter().enumerate().map(choice).collect();
        self.positions.iter().for_each(|&point| floor[grid.cell(point) as usize] = 0.0);
        Lesson { snapshot: self.snapshot, policy: rollout.policy, choices }
    }
}

/// Gives a run's weights the mean 0 and the spread 1, or the large, noisy ones of crowded runs would outweigh all others.
fn standardise(lessons: &mut [Lesson]) {
    /// Spreads below this many moves are not scaled up.
    const LEAST_SPREAD: f32 = 1.0;
    let weights = || lessons.iter().flat_map(|lesson| &lesson.choices).map(|choice| choice.weight);
    let count = weights().count().max(1) as f32;
    let mean = weights().sum::<f32>() / count;
    let spread = (weights().map(|weight| (weight - mean).powi(2)).sum::<f32>() / count).sqrt().max(LEAST_SPREAD);
    lessons
        .iter_mut()
        .flat_map(|lesson| &mut lesson.choices)
        .for_each(|choice| choice.weight = (choice.weight - mean) / spread);
}
