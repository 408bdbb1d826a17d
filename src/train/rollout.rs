//! Runs of the real executor under the pilot or the network.

use super::curriculum::Episode;
use super::stream::GoalStream;
use crate::Result;
use crate::guidance::counters::AgentCounters;
use crate::guidance::fade::{BonusFade, KeptBonus};
use crate::guidance::intentions::fill_snapshot;
use crate::guidance::pace::Quota;
use crate::guidance::pilot::Pilot;
use crate::guidance::pilot_pass::{PilotPass, Shake};
use crate::guidance::{Delivery, Mode, is_among_the_settled};
use crate::network::cpu::Cpu;
use crate::network::interface::{Network, Policy, Verdict};
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::pibt::{Executor, Slot};
use crate::solver::FieldKeeper;
use crate::support::stop::Stop;
use crate::world::{Agent, Move};

/// An episode ends after this many steps in which the population came no nearer. `solve` would repair the rest.
const STALL: u32 = 24;
/// It also ends after this many times its longest way, so that jams do not take all the time.
const MAX_STRETCH: u32 = 8;
/// An agent that never arrived is charged this much, and as many times its remaining way.
const STRANDED_COST: f64 = 10.0;
const STRANDED_WAYS: f64 = 2.0;

/// An executor with the guards of the online loop.
#[derive(Clone)]
pub(super) struct Rollout {
    pub(super) executor: Executor,
    pub(super) pilot_pass: PilotPass,
    fade: BonusFade,
    keeper: FieldKeeper,
    /// Only in a lifelong episode.
    stream: Option<GoalStream>,
    /// The longest way of any agent, in moves.
    pub(super) longest: u32,
    /// By agent, the cost of all its steps in hundredths, those at rest included.
    paid: Vec<u32>,
    /// With cached scores, the network's bonuses for the next step.
    cached: Option<Vec<KeptBonus>>,
    /// The method's, with the gate open and no waiting filter.
    pub(super) policy: Policy,
}

impl Rollout {
    pub(super) fn new(
        Episode { executor, keeper, guidance: settings, stations }: Episode,
        weights: &Weights,
        flow: bool,
    ) -> Self {
        let policy = settings.policy(executor.instance().agents(), executor.instance().grid().size(), -1.0);
        let longest = executor.active().map(|slot| executor.remaining(slot) / 100).fold(1, u32::max);
        Self {
            longest,
            stream: executor.instance().is_lifelong().then(|| GoalStream::new(&executor, stations)),
            paid: vec![0; executor.instance().agents()],
            executor,
            keeper,
            pilot_pass: PilotPass::new(Pilot::new(&Pilot::values(weights))),
            fade: BonusFade::new(settings.fade_steps),
            cached: (settings.scores != Delivery::Fresh).then(Vec::new),
            policy: Policy { wait_margin: f32::MAX, flow, ..policy },
        }
    }

    /// How many moves a lifelong episode has.
    pub(super) fn lifelong_moves(&self) -> Option<u32> {
        self.stream.as_ref().map(|stream| stream.last_step * self.paid.len() as u32)
    }

    pub(super) fn is_over(&self) -> bool {
        if let Some(stream) = &self.stream {
            return self.executor.time() >= stream.last_step;
        }
        self.executor.active_count() == 0
            || self.executor.time() >= MAX_STRETCH * self.longest
            || self.fade.stalled(&self.executor) > STALL
    }

    /// Before a step: renews the prices if it is time for a run with such `guidance`.
    pub(super) fn renew_prices(&mut self, guidance: Mode) -> Result<()> {
        let (mut spent, mut seconds) = Default::default();
        self.keeper.renew(&mut self.executor, guidance, None, &mut spent, &Stop::default(), &mut seconds)
    }

    /// Whether `solve` would guide the coming step of a population of any size.
    pub(super) fn is_guided(&self) -> bool {
        !is_among_the_settled(&self.executor)
    }

    /// Gives every contested agent the pilot's bonus, or the network's from the step before.
    pub(super) fn ask_pilot(&mut self, shake: Option<Shake>) {
        self.pilot_pass.quota = Some(Quota::AMPLE);
        self.pilot_pass.rank(&self.executor, &self.fade, &self.policy, shake);
        self.pilot_pass.grant(&mut self.executor, &self.fade, &self.policy);
        if let Some(cached) = &mut self.cached {
            self.fade.grant_kept(&mut self.executor, &std::mem::take(cached));
        }
    }

    /// After the pilot: chooses the network's targets, without a budget. None if there are none.
    pub(super) fn snapshot(&mut self) -> Option<Snapshot> {
        self.snapshot_of(|_, _| true)
    }

    /// The same with only the targets that are `chosen`.
    pub(super) fn snapshot_of(&mut self, chosen: impl Fn(&Self, Slot) -> bool) -> Option<Snapshot> {
        self.pilot_pass.choose_targets(&self.executor);
        let mut targets = std::mem::take(&mut self.pilot_pass.targets);
        targets.retain(|target| chosen(self, target.slot));
        self.pilot_pass.targets = targets;
        let mut snapshot = (!self.pilot_pass.targets.is_empty()).then(Snapshot::default)?;
        fill_snapshot(&self.executor, &self.pilot_pass, None, &mut snapshot);
        Some(snapshot)
    }

    /// After the pilot: gives the network's bonuses to the targets whose proposals are admitted.
    pub(super) fn ask_network(&mut self, network: &mut Cpu, snapshot: &Snapshot) -> Result<()> {
        let mut verdict = Verdict::default();
        network.refresh(snapshot, &self.policy, &mut verdict)?;
        for (target, bonus) in verdict.admitted() {
            let slot = Slot(snapshot.targets[target]);
            match &mut self.cached {
                Some(cached) => cached.push((self.executor.agent(slot), self.executor.cell(slot), bonus)),
                None => self.fade.grant(&mut self.executor, slot, bonus),
            }
        }
        Ok(())
    }

    /// Gives the bonuses that `solve` would: the pilot's, and the network's if there is one.
    pub(super) fn advise(&mut self, network: Option<&mut Cpu>) -> Result<()> {
        self.renew_prices(Mode::Neural)?;
        if !self.is_guided() {
            return Ok(());
        }
        self.ask_pilot(None);
        let both = network.and_then(|network| Some((network, self.snapshot()?)));
        both.map_or(Ok(()), |(network, snapshot)| self.ask_network(network, &snapshot))
    }

    /// One step, after which no bonus is left.
    pub(super) fn advance(&mut self) {
        self.executor.step();
        self.count_step();
    }

    /// By agent, its move in the step that has just been advised, and those that the pilot would have it make next, without new goals.
    pub(super) fn next_moves<const STEPS: usize>(&self) -> Vec<[Move; STEPS]> {
        let (mut ahead, mut moves) =
            (Self { stream: None, ..self.clone() }, vec![[Move::WAIT; STEPS]; self.paid.len()]);
        for step in 0..STEPS {
            if step > 0 {
                ahead.ask_pilot(None);
            }
            ahead.advance();
            for (agent, path) in ahead.executor.agents().zip(&mut moves) {
                path[step] = ahead.executor.last_move(ahead.executor.slot(agent));
            }
        }
        moves
    }

    /// The books of a step that the executor has made.
    pub(super) fn count_step(&mut self) {
        self.executor.clear_bonuses();
        for agent in self.stream.iter_mut().flat_map(|stream| stream.dispatch(&mut self.executor)).collect::<Vec<_>>() {
            self.pilot_pass.divert(agent, self.paid.len());
            self.fade.restart(&self.executor);
        }
        self.fade.observe(&self.executor);
        for (agent, paid) in self.executor.agents().zip(&mut self.paid) {
            *paid += self.executor.last_move(self.executor.slot(agent)).centi_cost();
        }
    }

    /// What an agent has paid and must at least still pay, in moves. In a lifelong episode, what it has lost.
    pub(super) fn outlay(&self, agent: Agent) -> f64 {
        let slot = self.executor.slot(agent);
        let assigned = self.stream.as_ref().map_or(0.0, |stream| f64::from(stream.assigned[agent]));
        (f64::from(self.paid[agent] + self.executor.remaining(slot)) - assigned) / 100.0
            - f64::from(self.executor.rested(slot))
    }

    /// Runs to the end, with `advise` before each step, and returns the cost of the whole episode.
    pub(super) fn finish(mut self, mut advise: impl FnMut(&mut Self) -> Result<()>) -> Result<f64> {
        while !self.is_over() {
            advise(&mut self)?;
            self.advance();
        }
        Ok(self.cost())
    }

    /// The cost of the whole episode, once it is over. A lifelong one costs its steps for each move of progress.
    pub(super) fn cost(&self) -> f64 {
        if let Some(stream) = &self.stream {
            let gained = |agent: Agent| {
                f64::from(stream.assigned[agent]) - f64::from(self.executor.remaining(self.executor.slot(agent)))
            };
            let steps = f64::from(self.executor.time()) * self.paid.len() as f64;
            return steps / (self.executor.agents().map(gained).sum::<f64>() / 100.0).max(1.0);
        }
        let outlay: f64 = self.executor.agents().map(|agent| self.outlay(agent)).sum();
        let stranded = |slot| STRANDED_COST + STRANDED_WAYS * f64::from(self.executor.remaining(slot)) / 100.0;
        (outlay + self.executor.active().map(stranded).sum::<f64>()).max(1.0)
    }
}
