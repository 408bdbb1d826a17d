//! The back end on the CPU. It reads the executor's own memory, so it has nothing to load and no moves to apply.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use super::backend::{Backend, HostState, NetworkUse, ScoringRequest};
use super::counters::AgentCounters;
use super::counts::GuidanceCounts;
use super::fade::KeptBonus;
use super::forecast::ItineraryRecord;
use super::intentions::fill_snapshot;
use super::pace::TargetBudget;
use super::pilot::Pilot;
use super::pilot_pass::PilotPass;
use crate::network::cpu::Cpu;
use crate::network::interface::{Network, Policy, Verdict};
use crate::network::snapshot::Snapshot;
use crate::network::steering::{SteeringHead, SteeringInput, SteeringOutput};
use crate::network::weights::Weights;
use crate::pibt::Executor;
use crate::world::{Agent, Cell};
use crate::{Error, Result};

/// The network with its input and output.
pub(super) struct Scorer {
    network: Cpu,
    pub(super) snapshot: Snapshot,
    verdict: Verdict,
}

impl Scorer {
    fn refresh(&mut self, policy: &Policy) -> Result<()> {
        self.network.refresh(&self.snapshot, policy, &mut self.verdict)
    }

    fn count(&self, counts: &mut GuidanceCounts) {
        counts.refreshes += 1;
        counts.scored += self.verdict.bonuses.len() as u64;
        counts.proposals += self.verdict.proposals as u64;
        counts.accepted += self.verdict.accepted as u64;
    }
}

pub(crate) struct CpuBackend {
    pub(super) pilot_pass: PilotPass,
    /// Here, unless it is busy in the background.
    pub(super) scorer: Option<Scorer>,
    /// With the agents and cells of its targets.
    background: Option<(BackgroundRefresh, Vec<(Agent, Cell)>)>,
    /// Of the step being scored, and whether the scorer's verdict is for it.
    request: Option<(Policy, bool)>,
    device: String,
}

impl CpuBackend {
    pub(crate) fn new(weights: &Weights) -> Self {
        let scorer = Scorer { network: Cpu::new(weights), snapshot: Snapshot::default(), verdict: Verdict::default() };
        let (pilot_pass, device) = (PilotPass::new(Pilot::new(&Pilot::values(weights))), scorer.network.device());
        Self { pilot_pass, scorer: Some(scorer), background: None, request: None, device }
    }

    /// For benchmarks: the network, and what it would be given in the coming step.
    pub(crate) fn snapshot_of(
        &mut self,
        executor: &Executor,
        request: &ScoringRequest,
        host_state: &mut HostState,
    ) -> Result<(&mut Cpu, &Snapshot)> {
        (self.pilot_pass.everyone, self.pilot_pass.quota) = (request.quota.everyone, Some(request.quota));
        host_state.fade.observe(executor);
        self.pilot_pass.rank(executor, &host_state.fade, &request.policy, None);
        self.pilot_pass.choose_targets(executor);
        let Scorer { network, snapshot, .. } = self.scorer.as_mut().ok_or_else(has_failed)?;
        fill_snapshot(executor, &self.pilot_pass, request.time_scale, snapshot);
        Ok((network, snapshot))
    }
}

fn has_failed() -> Error {
    Error::failure("guidance was used after it had failed")
}

impl Backend for CpuBackend {
    fn identity(&self) -> (&'static str, String) {
        ("cpu", self.device.clone())
    }

    fn budget(&self) -> TargetBudget {
        TargetBudget::CPU
    }

    fn load(&mut self, _: &Executor, itineraries: Option<&[ItineraryRecord]>, _: &mut HostState) -> Result<()> {
        itineraries.into_iter().for_each(|stored| self.pilot_pass.restore(stored.to_vec()));
        Ok(())
    }

    fn unload(&mut self) {
        self.pilot_pass.restore(Vec::new());
    }

    fn apply_moves(&mut self, _: &Executor, _: &mut HostState) -> Result<()> {
        Ok(())
    }

    fn apply_goals(&mut self, executor: &Executor, agents: &[Agent], _: &mut HostState) -> Result<()> {
        agents.iter().for_each(|&agent| self.pilot_pass.divert(agent, executor.instance().agents()));
        Ok(())
    }

    fn score(
        &mut self,
        executor: &Executor,
        request: &ScoringRequest,
        HostState { counts, fade }: &mut HostState,
    ) -> Result<bool> {
        // 1. The pilot's order for every contested agent.
        let Self { pilot_pass, .. } = self;
        fade.observe(executor);
        pilot_pass.everyone = request.quota.everyone;
        pilot_pass.quota = (request.network != NetworkUse::Skipped).then_some(request.quota);
        pilot_pass.rank(executor, fade, &request.policy, None);
        let ranked = pilot_pass.ranked().count() as u64;
        (counts.ranked, counts.contested) =
            (counts.ranked + ranked, counts.contested + ranked - pilot_pass.clear_count() as u64);
        self.request = Some((request.policy, false));

        // 2. The network's, for the most crowded.
        if request.network == NetworkUse::Skipped {
            return Ok(false);
        }
        pilot_pass.choose_targets(executor);
        if pilot_pass.targets.is_empty() {
            return Ok(false);
        }
        let slots = || pilot_pass.targets.iter().map(|target| target.slot);
        counts.under_way += slots().filter(|&slot| executor.is_settled(slot)).count() as u64;
        let mut scorer = self.scorer.take().ok_or_else(has_failed)?;
        fill_snapshot(executor, pilot_pass, request.time_scale, &mut scorer.snapshot);
        if request.network == NetworkUse::Now {
            scorer.refresh(&request.policy)?;
            scorer.count(counts);
            (self.scorer, self.request) = (Some(scorer), Some((request.policy, true)));
        } else {
            let places = slots().map(|slot| (executor.agent(slot), executor.cell(slot))).collect();
            self.background = Some((BackgroundRefresh::start(scorer, request.policy), places));
        }
        Ok(true)
    }

    fn grant(&mut self, executor: &mut Executor, HostState { fade, .. }: &mut HostState) -> Result<()> {
        let Some((policy, has_verdict)) = self.request.take() else { return Ok(()) };
        self.pilot_pass.grant(executor, fade, &policy);
        if let Some(scorer) = self.scorer.as_ref().filter(|_| has_verdict) {
            for (target, bonus) in scorer.verdict.admitted() {
                fade.grant(executor, self.pilot_pass.targets[target].slot, bonus);
            }
        }
        Ok(())
    }

    fn is_ready(&self) -> bool {
        self.background.as_ref().is_none_or(|(background, _)| background.is_ready())
    }

    fn collect(&mut self, host_state: &mut HostState) -> Result<Option<Vec<KeptBonus>>> {
        let Some((background, places)) = self.background.take() else { return Ok(None) };
        let scorer = self.scorer.insert(background.finish()?);
        scorer.count(&mut host_state.counts);
        let kept = |(target, bonus): (usize, _)| (places[target].0, places[target].1, bonus);
        Ok(Some(scorer.verdict.admitted().map(kept).collect()))
    }

    fn steer(&mut self, head: &SteeringHead, input: &SteeringInput, _: &mut HostState) -> Result<SteeringOutput> {
        Ok(head.run(input))
    }

    fn itineraries(&mut self, _: &Executor, _: &mut HostState) -> Result<Vec<ItineraryRecord>> {
        Ok(self.pilot_pass.to_record())
    }
}

/// A refresh under way. It owns the scorer, so there can be no second one.
struct BackgroundRefresh {
    outcome: Receiver<Result<Scorer>>,
    done: Arc<AtomicBool>,
}

impl BackgroundRefresh {
    /// Starts it in the caller's thread pool, so that it keeps to `--threads`.
    fn start(mut scorer: Scorer, policy: Policy) -> Self {
        let ((sender, outcome), done) = (channel(), Arc::new(AtomicBool::new(false)));
        let background = Self { outcome, done: done.clone() };
        rayon::spawn(move || {
            // Nobody listens if the run has ended meanwhile.
            let _ = sender.send(scorer.refresh(&policy).map(|()| scorer));
            done.store(true, Ordering::Release);
        });
        background
    }

    /// Whether [`Self::finish`] should be called now. A pool of one thread gets to the refresh only then.
    fn is_ready(&self) -> bool {
        self.done.load(Ordering::Acquire) || rayon::current_num_threads() == 1
    }

    /// Waits for the end, and meanwhile helps with the pool's work.
    fn finish(self) -> Result<Scorer> {
        loop {
            let idle = rayon::yield_now() != Some(rayon::Yield::Executed);
            match self.outcome.recv_timeout(Duration::from_micros(if idle { 100 } else { 0 })) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Error::failure("the guidance worker crashed")),
            }
        }
    }
}
