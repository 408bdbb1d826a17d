//! Runs of the real executor under the pilot or the network.

use crate::Result;
use crate::guidance::GuidanceSettings;
use crate::guidance::crowd::AgentCounters;
use crate::guidance::fade::BonusFade;
use crate::guidance::pilot::Pilot;
use crate::guidance::screen::{Screen, Target, fill_snapshot};
use crate::network::backend::{Backend, Policy, Verdict};
use crate::network::cpu::Cpu;
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::pibt::{Executor, Slot};
use crate::world::{Agent, Bonus};

/// An episode ends after this many steps in which the population came no nearer. `solve` would repair the rest.
const STALL: u32 = 24;
/// It also ends after this many times its longest way, so that jams do not take all the time.
const MAX_STRETCH: u32 = 4;
/// An agent that never arrived is charged this much, and as many times its remaining way.
const STRANDED_COST: [f64; 2] = [10.0, 2.0];

/// An executor with the guards of the online loop.
#[derive(Clone)]
pub(super) struct Rollout {
    pub(super) executor: Executor,
    fade: BonusFade,
    /// The longest way of any agent, in moves.
    pub(super) longest: u32,
    /// By agent, the cost of all its steps in hundredths, those at rest included.
    paid: Vec<u32>,
    /// The default one, with the gate open and no waiting filter.
    pub(super) policy: Policy,
}

impl Rollout {
    pub(super) fn new(executor: Executor) -> Self {
        let settings = GuidanceSettings::default();
        let policy = settings.policy(executor.instance().agents(), executor.instance().grid().size(), -1.0);
        let longest = executor.active().map(|slot| executor.remaining(slot) / 100).fold(1, u32::max);
        Self {
            longest,
            paid: vec![0; executor.instance().agents()],
            executor,
            fade: BonusFade::new(settings.fade_steps),
            policy: Policy { wait_margin: f32::MAX, ..policy },
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.executor.active_count() == 0
            || self.executor.time() >= MAX_STRETCH * self.longest
            || self.fade.stalled(&self.executor) > STALL
    }

    /// The contested agents among those that `chosen` accepts by their number.
    pub(super) fn targets(&self, screen: &Screen, chosen: impl Fn(Agent) -> bool) -> Vec<Target> {
        let slots = self.executor.active().filter(|&slot| chosen(self.executor.agent(slot)));
        screen.targets(&self.executor, &self.fade, slots)
    }

    pub(super) fn snapshot(&self, targets: &[Target]) -> Snapshot {
        let mut snapshot = Snapshot::default();
        fill_snapshot(&self.executor, targets, None, &mut snapshot);
        snapshot
    }

    /// One step with bonuses by slot.
    pub(super) fn step(&mut self, bonuses: impl IntoIterator<Item = (Slot, Bonus)>) {
        self.executor.clear_bonuses();
        bonuses.into_iter().for_each(|(slot, bonus)| self.fade.grant(&mut self.executor, slot, bonus));
        self.advance();
    }

    pub(super) fn advance(&mut self) {
        self.executor.step();
        self.fade.observe(&self.executor);
        for (agent, paid) in self.executor.agents().zip(&mut self.paid) {
            *paid += self.executor.last_move(self.executor.slot(agent)).centi_cost();
        }
    }

    /// The bonus that puts a target's first `top_k` candidates in the order of its ranking, as the network's would.
    pub(super) fn bonus(&self, target: &Target) -> (Slot, Bonus) {
        let (mut bonus, description, top_k) = (Bonus::NONE, &target.description, self.policy.top_k);
        let ranking = &target.ranking[..top_k.min(description.count)];
        if ranking.iter().zip(0..).any(|(&candidate, rank)| candidate != rank) {
            for (rank, &candidate) in ranking.iter().enumerate() {
                bonus.moves[rank] = description.moves[usize::from(candidate)];
                bonus.amounts[rank] = self.policy.bonus_at(rank, description.keys[usize::from(candidate)]);
            }
        }
        (target.slot(), bonus)
    }

    /// One step with each target in the order of its ranking.
    pub(super) fn follow(&mut self, targets: &[Target]) {
        self.step(targets.iter().map(|target| self.bonus(target)).collect::<Vec<_>>());
    }

    /// One step under the pilot alone.
    pub(super) fn follow_pilot(&mut self, screen: &Screen) {
        let targets = self.targets(screen, |_| true);
        self.follow(&targets);
    }

    /// One step under the network.
    pub(super) fn ask(&mut self, network: &mut Cpu, targets: &[Target]) -> Result<()> {
        let mut verdict = Verdict::default();
        if !targets.is_empty() {
            network.refresh(&self.snapshot(targets), &self.policy, &mut verdict)?;
        }
        self.step(targets.iter().map(Target::slot).zip(verdict.bonuses));
        Ok(())
    }

    /// What an agent has paid and must at least still pay, in moves.
    pub(super) fn outlay(&self, agent: Agent) -> f64 {
        let slot = self.executor.slot(agent);
        f64::from(self.paid[agent] + self.executor.remaining(slot)) / 100.0 - f64::from(self.executor.rested(slot))
    }

    /// The cost of the whole episode, once it is over.
    pub(super) fn cost(&self) -> f64 {
        let outlay: f64 = self.executor.agents().map(|agent| self.outlay(agent)).sum();
        let stranded = |slot| STRANDED_COST[0] + STRANDED_COST[1] * f64::from(self.executor.remaining(slot)) / 100.0;
        outlay + self.executor.active().map(stranded).sum::<f64>()
    }
}

/// A screen without a budget.
pub(super) fn screen(values: &[f32]) -> Screen {
    Screen { pilot: Pilot::new(values), budget: usize::MAX, everyone: false }
}

pub(super) fn screen_of(weights: &Weights) -> Screen {
    screen(&Pilot::values(weights))
}
