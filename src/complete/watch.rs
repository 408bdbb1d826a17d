//! Notices when PIBT makes no more progress, and tries ever stronger remedies within PIBT.

use serde::{Deserialize, Serialize};

use super::hold::step_holding;
use super::settings::{CompletionSettings, Mechanism};
use super::summary::{CompletionStage, CompletionSummary};
use crate::pibt::{Executor, Progress, Slot};
use crate::support::random::Random;
use crate::world::Agent;

/// The remaining cost is summed at every step for this many active agents, and for more only when a stall is due.
const MEASURED_AGENTS: usize = 64;
/// Boosts of unresolved agents lie between this and twice as much, above any priority that is earned.
const BOOST: u32 = 1_000_000;
/// The most that a restart adds to a priority, in hundredths of a step.
const NOISE: usize = 3200;
/// Repair suits few agents, so PIBT gets its rounds once for every `FEW` that are left, and at most `MOST_TURNS` times.
const FEW: usize = 32;
const MOST_TURNS: usize = 3;

/// Steps between two looks for tangles.
const TANGLE_CHECK: u64 = 8;
/// An agent counts as tangled after this many steps without progress.
const TANGLED_STEPS: u16 = 20;
/// A run is tangled when at most one in so many agents is under way, and at most one in so many of those is not tangled.
const TANGLE_SHARE: usize = 10;
/// A straggler has more than so many moves to go, and has made progress within so many steps.
const STRAGGLER: (usize, u16) = (32, 200);
/// One that has made none for so many steps counts as trapped, and draws a new priority once in so many.
const TRAPPED_STEPS: u16 = 128;
const TRAP_CHECK: u64 = 32;

/// The remaining cost of all agents, in hundredths. With shared fields an agent's own is an estimate that can fall
/// below 0. It counts only so far, or an agent that circles could seem to make progress for ever.
fn remaining_cost(executor: &Executor) -> i64 {
    let counted = |progress: Progress| i64::from(progress.remaining).max(-800 * (i64::from(progress.precedence) + 16));
    executor.sum_over_active(|slot| counted(executor.progress(slot)))
}

fn is_far_from_goal(executor: &Executor, slot: Slot) -> bool {
    executor.distances().descent(executor.probe(slot)).nth(STRAGGLER.0).is_some()
}

/// Whether the crowd has arrived, and nearly all who are left keep displacing each other around their goals. PIBT
/// undoes such tangles only one by one, by luck, so thousands of them would take it longer than the whole journey did.
fn is_tangled(executor: &Executor) -> bool {
    let active = executor.active_count();
    let moving = || executor.active().filter(|&slot| executor.progress(slot).stuck < TANGLED_STEPS).count();
    // PIBT takes one through a settled crowd in a few steps for each move, and the later stages in many.
    let is_straggler = |slot| executor.progress(slot).stuck < STRAGGLER.1 && is_far_from_goal(executor, slot);
    (1..=executor.instance().agents() / TANGLE_SHARE).contains(&active)
        && moving() <= active / TANGLE_SHARE
        && !executor.active().any(is_straggler)
}

/// Steps the executor, and escalates when it stalls.
#[derive(Clone, Debug)]
pub(crate) struct StallWatch {
    settings: CompletionSettings,
    random: Random,
    /// The fewest active agents so far.
    fewest: usize,
    /// The least remaining cost of all agents since they became that few, in hundredths.
    least: i64,
    /// The step of the last record of either kind.
    best_step: u64,
    /// The step of the last record or stall.
    event_step: u64,
    /// Stalls since the last record.
    level: u32,
    /// The remedy that gets the credit for arrivals.
    remedy: Option<CompletionStage>,
    /// The agents that have a boost, until they arrive.
    unresolved: Vec<Agent>,
    has_handed_over: bool,
    summary: CompletionSummary,
}

/// A [`StallWatch`] as checkpoints store it, without its settings and its summary. A change here needs a new planner
/// revision.
#[derive(Serialize, Deserialize)]
pub(crate) struct StallRecord {
    random: u64,
    fewest: u64,
    least: i64,
    best_step: u64,
    event_step: u64,
    level: u32,
    remedy: Option<CompletionStage>,
    unresolved: Vec<u32>,
    has_handed_over: bool,
}

impl StallWatch {
    pub(crate) fn new(settings: &CompletionSettings, seed: u64) -> Self {
        Self {
            settings: settings.clone(),
            random: Random::new(seed),
            fewest: usize::MAX,
            least: i64::MAX,
            best_step: 0,
            event_step: 0,
            level: 0,
            remedy: None,
            unresolved: Vec::new(),
            has_handed_over: false,
            summary: CompletionSummary::default(),
        }
    }

    pub(crate) fn summary(&self) -> &CompletionSummary {
        &self.summary
    }

    pub(crate) fn summary_mut(&mut self) -> &mut CompletionSummary {
        &mut self.summary
    }

    pub(crate) fn to_record(&self) -> StallRecord {
        let Self { least, best_step, event_step, level, remedy, has_handed_over, .. } = *self;
        let (random, fewest) = (self.random.to_word(), self.fewest as u64);
        let unresolved = self.unresolved.iter().map(|agent| agent.0).collect();
        StallRecord { random, fewest, least, best_step, event_step, level, remedy, unresolved, has_handed_over }
    }

    /// This watch in the state of a record, if that fits a plan of so many agents and steps.
    pub(crate) fn with_record(&self, record: &StallRecord, agents: usize, steps: usize) -> Option<Self> {
        let StallRecord { least, best_step, event_step, level, remedy, has_handed_over, .. } = *record;
        let unresolved: Vec<_> = record.unresolved.iter().copied().map(Agent).collect();
        (event_step <= steps as u64 && unresolved.iter().all(|agent| agent.index() < agents)).then(|| Self {
            random: Random::from_word(record.random),
            fewest: record.fewest as usize,
            least,
            best_step,
            event_step,
            level,
            remedy,
            unresolved,
            has_handed_over,
            ..self.clone()
        })
    }

    pub(super) fn settings(&self) -> &CompletionSettings {
        &self.settings
    }

    pub(super) fn random(&mut self) -> Random {
        Random::new(self.random.bits())
    }

    /// The steps since the last progress.
    pub(super) fn wasted_steps(&self, executor: &Executor) -> usize {
        executor.steps().saturating_sub(self.best_step) as usize
    }

    /// How far the gate should be opened: 0 while there is progress, 1 in the last round of a stall.
    pub(crate) fn gate_relaxation(&self) -> f32 {
        let share = self.level as f32 / f32::from(self.settings.stall_rounds.max(1));
        if self.settings.uses(Mechanism::Relax) { share.min(1.0) } else { 0.0 }
    }

    /// Whether PIBT has had its chance, and [`super::complete`] should take over.
    pub(crate) fn has_handed_over(&self) -> bool {
        self.has_handed_over
    }

    /// Whether it has handed over, or most agents under way have long made no progress. That is looked at now and then.
    pub(crate) fn are_most_stuck(&self, executor: &Executor) -> bool {
        let stuck = || executor.sum_over_active(|slot| usize::from(executor.progress(slot).stuck >= TANGLED_STEPS));
        self.has_handed_over || executor.steps().is_multiple_of(TANGLE_CHECK) && 2 * stuck() > executor.active_count()
    }

    /// Forgets all records and stalls, as when the agents have been moved by other means.
    pub(crate) fn begin_again(&mut self) {
        (self.fewest, self.least, self.level, self.remedy) = (usize::MAX, i64::MAX, 0, None);
        self.has_handed_over = false;
    }

    /// Makes one step, and answers a stall if there is one.
    pub(crate) fn step(&mut self, executor: &mut Executor) {
        if self.level > 0 && self.remedy == Some(CompletionStage::Hold) {
            step_holding(executor, self.settings.approach_cells.into());
        } else {
            executor.step();
        }
        self.unresolved.retain(|&agent| {
            let slot = executor.slot(agent);
            let arrived = executor.is_settled(slot);
            if arrived {
                executor.set_boost(slot, 0);
            }
            !arrived
        });
        let active = executor.active_count();
        if executor.distances().prices().is_some()
            && executor.steps().is_multiple_of(TANGLE_CHECK)
            && is_tangled(executor)
        {
            (self.best_step, self.has_handed_over) = (executor.steps(), true);
            return self.end_boosts(executor);
        }
        if self.level == 0 && executor.steps().is_multiple_of(TRAP_CHECK) && self.settings.uses(Mechanism::Restart) {
            self.restart_the_trapped(executor);
        }
        let is_overdue = executor.steps() - self.event_step >= self.settings.stall_steps.into();
        let remaining = (is_overdue || active <= MEASURED_AGENTS).then(|| remaining_cost(executor));
        // Half a move, so that rounding in the fields cannot pass for progress.
        if active < self.fewest || remaining.is_some_and(|remaining| remaining < self.least - 50) {
            if let Some(remedy) = self.remedy {
                self.summary.of(remedy).resolved += self.fewest.saturating_sub(active);
            }
            (self.fewest, self.least) = (self.fewest.min(active), remaining.unwrap_or(i64::MAX));
            (self.best_step, self.event_step, self.level) = (executor.steps(), executor.steps(), 0);
        } else if active > 0 && is_overdue {
            self.escalate(executor);
        }
    }

    fn escalate(&mut self, executor: &mut Executor) {
        self.summary.stalls += 1;
        (self.level, self.event_step) = (self.level + 1, executor.steps());
        let crowd = executor.active_count().div_ceil(FEW).min(MOST_TURNS) as u32;
        self.end_boosts(executor);
        if self.level > u32::from(self.settings.stall_rounds) * crowd {
            self.has_handed_over = true;
            return;
        }
        self.summary.gate_relaxation = self.summary.gate_relaxation.max(self.gate_relaxation());
        let mut active: Vec<Agent> = executor.active().map(|slot| executor.agent(slot)).collect();
        active.sort_unstable();
        let ladder = [
            (Mechanism::Restart, CompletionStage::Restart),
            (Mechanism::Boost, CompletionStage::Boost),
            (Mechanism::Hold, CompletionStage::Hold),
        ];
        self.remedy = None;
        for &(mechanism, stage) in ladder.iter().take(self.level as usize) {
            if self.settings.uses(mechanism) {
                self.remedy = Some(stage);
                match stage {
                    CompletionStage::Restart => self.restart(executor, &active),
                    CompletionStage::Boost => self.boost(executor, &active),
                    _ => {}
                }
            }
        }
        if let Some(remedy) = self.remedy {
            self.summary.of(remedy).runs += 1;
        }
    }

    /// Draws all noise anew, that of the active agents' priorities large enough to change their order.
    fn restart(&mut self, executor: &mut Executor, active: &[Agent]) {
        executor.reseed(self.random.bits());
        for &agent in active {
            executor.set_boost(executor.slot(agent), self.random.below(NOISE) as u32);
        }
        self.unresolved = active.to_vec();
    }

    /// While the others make progress there is no stall, so an agent that is walled into a dead end would set out only after
    /// them. Before half have arrived, or if many are stuck, they are more likely in a queue, whose order is best left alone.
    fn restart_the_trapped(&mut self, executor: &mut Executor) {
        if 2 * executor.active_count() > executor.instance().agents() {
            return;
        }
        let is_trapped =
            |&slot: &Slot| executor.progress(slot).stuck >= TRAPPED_STEPS && is_far_from_goal(executor, slot);
        let most = executor.active_count() / TANGLE_SHARE;
        let trapped = executor.active().filter(is_trapped).take(most + 1);
        let mut trapped = Vec::from_iter(trapped.map(|slot| executor.agent(slot)));
        if trapped.len() > most {
            return;
        }
        trapped.sort_unstable();
        for agent in trapped {
            let slot = executor.slot(agent);
            self.unresolved.extend((executor.progress(slot).boost == 0).then_some(agent));
            executor.set_boost(slot, 1 + self.random.below(NOISE) as u32);
        }
    }

    /// Ranks the active agents in a random order that holds until they arrive, those with an accepted proposal first.
    fn boost(&mut self, executor: &mut Executor, active: &[Agent]) {
        for &agent in active {
            let slot = executor.slot(agent);
            let accepted = if executor.bonus(slot).is_none() { 0 } else { BOOST };
            executor.set_boost(slot, BOOST + accepted + self.random.below(BOOST as usize) as u32);
        }
        self.unresolved = active.to_vec();
    }

    fn end_boosts(&mut self, executor: &mut Executor) {
        self.unresolved.drain(..).for_each(|agent| executor.set_boost(executor.slot(agent), 0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Moves;
    use crate::distance::{Distances, Heuristic};
    use crate::world::Instance;

    /// Where an agent that another has driven into a dead end stands after a while, as some travellers make steady progress.
    fn place_of_the_trapped(travellers: u32, without: Vec<Mechanism>) -> u32 {
        let rows = [".".repeat(80) + &"@".repeat(220), "@".repeat(300), ".".repeat(300), ".".repeat(300)];
        let mut tasks = vec![([70, 0], [0, 0]), ([0, 0], [79, 0])];
        tasks.extend((0..travellers).map(|x| ([x, 2], [280 + x, 2])));
        tasks.extend((0..16).map(|x| ([x, 3], [x, 3])));
        let instance = Instance::from_rows(&rows.each_ref().map(String::as_str), &tasks, Moves::Straight);
        let fields = Distances::without_deadline(&instance, Heuristic::Exact, u64::MAX).unwrap();
        let mut executor = Executor::new(fields.into(), Default::default(), 1);
        let mut watch = StallWatch::new(&CompletionSettings { without, ..Default::default() }, 1);
        (0..220).for_each(|_| watch.step(&mut executor));
        assert_eq!(watch.summary().stalls, 0);
        executor.position(executor.slot(Agent(0)))[0]
    }

    #[test]
    fn a_trapped_agent_does_not_wait_for_a_stall() {
        assert_eq!(place_of_the_trapped(12, vec![Mechanism::Restart]), 79);
        assert!(place_of_the_trapped(12, Vec::new()) < 70);
    }

    #[test]
    fn the_order_stays_if_many_of_those_under_way_are_stuck() {
        assert_eq!(place_of_the_trapped(1, Vec::new()), 79);
    }
}
