//! Lessons from searches that begin in states which the pupil itself has reached: over the rest of a run, or its next few steps.

use std::sync::Arc;

use super::lesson::{LabelledChoice, Lesson, WAITING_STEPS};
use super::rollout::Rollout;
use super::window::{WindowSearch, WindowTables};
use crate::Result;
use crate::complete::{CompletionEnd, CompletionSettings, Mechanism, StallWatch, complete};
use crate::distance::Distances;
use crate::guidance::Mode;
use crate::network::cpu::Cpu;
use crate::network::snapshot::Snapshot;
use crate::pibt::Slot;
use crate::plan::Recording;
use crate::search::anneal::Annealer;
use crate::search::tail::{Tail, arrivals};
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::world::{Agent, MAX_TOP_K, Move};

const MEMORY: usize = 1 << 28;
/// The work of refinement for each step of the paths, and the rounds that it is done in.
const WORK: u64 = 200;
const ROUNDS: u64 = 8;
/// The most steps that count for that, or a jam of thousands of agents would take most of a round's time.
const MOST_STEPS: usize = 250_000;
/// A run is left out if completion makes it more than so many times as long. It would take minutes to refine.
const MOST_STRETCH: usize = 2;
/// The loss, in hundredths, that a change may typically bring in the first round.
const TEMPERATURE: f32 = 40.0;
/// A window is searched in one of so many steps, in so many rounds.
const STEPS_A_WINDOW: usize = 4;
const WINDOW_ROUNDS: usize = 2;
/// Of a refined plan, one in so many steps is a lesson. Successive ones are much alike.
const STEPS_A_LESSON: usize = 3;

/// How a teacher's move becomes a label.
#[derive(Clone, Copy)]
struct Labels {
    /// The weight of a move that it leaves alone, beside one that it changes.
    confirming_weight: f32,
    /// So many choices are given. Those after the teacher's are the pilot's.
    ranks: usize,
}

const WINDOW_LABELS: Labels = Labels { confirming_weight: 0.3, ranks: 1 };
/// With a first choice alone, the scorer would forget where a pushed agent should go.
const PLAN_LABELS: Labels = Labels { confirming_weight: 1.0, ranks: MAX_TOP_K };

/// The choice of a target that a teacher has make these moves from now on. An agent's move is often not its first choice, but
/// what PIBT has left it, and to learn that would teach it not to push. So a move that is no change bears out the pilot's choice.
fn taught(snapshot: &Snapshot, target: usize, moves: &[Move], is_changed: bool, labels: Labels) -> LabelledChoice {
    let (made, candidates) = (moves.first().copied().unwrap_or(Move::WAIT), snapshot.candidates(target));
    let (first, weight) = match snapshot.candidate_moves[candidates.clone()].iter().position(|&other| other == made) {
        _ if !is_changed => (0, labels.confirming_weight),
        Some(place) => (place as u8, 1.0),
        // In 3D the move may not be among the candidates, and then teaches nothing.
        None => (0, 0.0),
    };
    let others = (0..candidates.len() as u8).filter(|&place| place != first);
    let order = Vec::from_iter([first].into_iter().chain(others).take(labels.ranks));
    let waits = moves.iter().take(WAITING_STEPS).filter(|&&step| step == Move::WAIT).count();
    LabelledChoice::new(&order, weight, None, waits as f32)
}

/// The refined paths from step `origin` on, and their share of the cost before. None if the run cannot soon be completed.
fn refined(
    mut rollout: Rollout,
    mut recording: Recording,
    origin: usize,
    random: &mut Random,
) -> Result<Option<(Tail, f64)>> {
    let (executor, stop, own_steps) = (&mut rollout.executor, Stop::default(), recording.steps());
    let settings = CompletionSettings {
        without: vec![
            Mechanism::Repair,
            Mechanism::Rewind,
            Mechanism::GlobalSearch,
            Mechanism::Polish,
            Mechanism::Tighten,
        ],
        ..Default::default()
    };
    // The paper's bound can strand agents, and the search for cheaper paths needs fields without prices.
    let instance = executor.instance().clone();
    let plain = || Distances::without_deadline(&instance, Default::default(), u64::MAX).map(Arc::new);
    let is_priced = executor.distances().prices().is_some();
    if !is_priced {
        executor.replace_fields(plain()?);
    }
    if complete(executor, &mut recording, &mut StallWatch::new(&settings, 0), MEMORY as u64, &stop)?
        != CompletionEnd::Solved
        || recording.steps() > MOST_STRETCH * own_steps
    {
        return Ok(None);
    }
    if is_priced {
        executor.replace_fields(plain()?);
    }
    let (context, tail) = Tail::read(executor, &recording, origin, &arrivals(&recording)?, &[])?;
    let mut annealer = Annealer::new(&context, &tail, 1, MEMORY, random);
    for round in 1..=ROUNDS {
        annealer.round(
            WORK * tail.size().min(MOST_STEPS) as u64 / ROUNDS,
            TEMPERATURE * (ROUNDS - round) as f32 / ROUNDS as f32,
            &stop,
        );
    }
    let share = annealer.tail().cost(&context) as f64 / tail.cost(&context).max(1) as f64;
    Ok(Some((annealer.into_tail(), share)))
}

/// Runs an episode under the network, and refines it from a random step on. Returns the steps of the refined plan as
/// lessons, and its cost as a share of the network's own.
pub(super) fn teach(mut rollout: Rollout, network: &mut Cpu, seed: u64) -> Result<(Vec<Lesson>, f64)> {
    let (random, mut moves) = (&mut Random::new(seed), Vec::new());
    let (origin, mut recording) =
        (random.below(rollout.longest as usize / 2 + 1), Recording::new(rollout.executor.instance().agents()));
    let mut start = None;
    while !rollout.is_over() {
        if recording.steps() == origin {
            start = Some(rollout.clone());
        }
        rollout.advise(Some(network))?;
        rollout.advance();
        rollout.executor.last_moves(&mut moves);
        recording.push(&moves)?;
    }
    let mut lessons = Vec::new();
    let Some(mut pupil) = start else { return Ok((lessons, 1.0)) };
    let Some((tail, share)) = refined(rollout, recording, origin, random)? else { return Ok((lessons, 1.0)) };

    let mut paths: Vec<&[Move]> = vec![&[]; moves.len()];
    tail.paths().for_each(|(agent, path)| paths[agent] = path.moves());
    for step in 0..tail.makespan() as usize {
        let made = |agent: Agent| paths[agent].get(step).copied().unwrap_or(Move::WAIT);
        pupil.renew_prices(Mode::Neural)?;
        pupil.ask_pilot(None);
        if pupil.is_guided()
            && random.below(STEPS_A_LESSON) == 0
            && let Some(snapshot) = pupil.snapshot()
        {
            let own_moves = pupil.next_moves::<1>();
            let choice = |(target, &slot): (usize, &u32)| {
                let agent = pupil.executor.agent(Slot(slot));
                let path = paths[agent].get(step..).unwrap_or_default();
                taught(&snapshot, target, path, [made(agent)] != own_moves[agent], PLAN_LABELS)
            };
            let choices = snapshot.targets.iter().enumerate().map(choice).collect();
            lessons.push(Lesson { snapshot, policy: pupil.policy, choices });
        }
        let dictated: Vec<_> = pupil.executor.slots().map(|slot| (slot, made(pupil.executor.agent(slot)))).collect();
        if !pupil.executor.try_step(&dictated) {
            break;
        }
        pupil.count_step();
    }
    Ok((lessons, share))
}

/// Runs a lifelong episode under the pilot. In some steps, a search improves on what the agents are about to do, and its first
/// moves are the lesson. Also returns its loss as a share of their own.
pub(super) fn teach_by_windows(mut rollout: Rollout, seed: u64) -> (Vec<Lesson>, f64) {
    let (random, mut lessons) = (&mut Random::new(seed), Vec::new());
    let ([mut own_loss, mut searched_loss], mut tables) = ([1; 2], WindowTables::new(&rollout.executor));
    while !rollout.is_over() {
        rollout.ask_pilot(None);
        if random.below(STEPS_A_WINDOW) == 0
            && let Some(snapshot) = rollout.snapshot()
        {
            let mut window = WindowSearch::new(&rollout.executor, rollout.next_moves(), &mut tables);
            own_loss += window.loss();
            window.improve(WINDOW_ROUNDS, random);
            searched_loss += window.loss();
            let choice = |(target, &slot): (usize, &u32)| {
                let agent = rollout.executor.agent(Slot(slot));
                taught(&snapshot, target, window.path(agent), window.is_changed(agent), WINDOW_LABELS)
            };
            let choices = snapshot.targets.iter().enumerate().map(choice).collect();
            lessons.push(Lesson { snapshot, policy: rollout.policy, choices });
        }
        rollout.advance();
    }
    (lessons, searched_loss as f64 / own_loss as f64)
}
