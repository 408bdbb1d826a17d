//! The guidance half of Algorithm 1: when to refresh, and which bonuses are in force.

use sha2::{Digest, Sha256};

use super::advice::{Advice, GuideRecord};
use super::backend::{HostState, NetworkUse, ScoringRequest};
use super::counters::AgentCounters;
use super::counts::GuidanceCounts;
use super::in_use::BackendInUse;
use super::opening::Opening;
use super::pace::{self, Quota};
use super::pilot_pass::PilotPass;
use super::repayment::RunLength;
use super::settings::{Delivery, GuidanceSettings, Mode};
use super::steering::Steering;
use crate::network::interface::Policy;
use crate::network::steering::{SteeringHead, SteeringInput};
use crate::network::weights::Weights;
use crate::pibt::Executor;
use crate::support::digest::hex;
use crate::support::stop::Stop;
use crate::traffic::Census;
use crate::world::Agent;
use crate::{Instance, Point, Result};

/// Advises an executor before each of its steps.
pub(crate) struct Guide {
    settings: GuidanceSettings,
    host_state: HostState,
    is_thorough: bool,
    next_refresh: u32,
    /// Where the network's bonuses outlast their step: those in force, and those that are scored or being scored.
    current: Advice,
    pending: Option<Advice>,
    /// None with guidance off.
    network: Option<LoadedNetwork>,
}

struct LoadedNetwork {
    sha256: String,
    policy: Policy,
    uses_scorer: bool,
    /// None without the transport branch, or with weights that have no such head.
    steering: Option<SteeringHead>,
    in_use: BackendInUse,
}

/// A guide whose GPU may still be starting.
pub(crate) struct PendingGuide<'a> {
    settings: &'a GuidanceSettings,
    instance: &'a Instance,
    /// The weights with their SHA-256. None with guidance off.
    network: Option<(Weights, String, Opening)>,
}

impl PendingGuide<'_> {
    /// Waits for the GPU, and takes the CPU if the stop leaves no time for that. `began` is told what is waited for.
    pub(crate) fn finish(self, stop: &Stop, began: &mut dyn FnMut(&'static str)) -> Result<Guide> {
        let Some((weights, sha256, opening)) = self.network else { return Ok(Guide::on(self.settings, None)) };
        let in_use = BackendInUse::new(opening.finish(stop, began)?, &weights);
        Ok(Guide::with_backend(self.settings, self.instance, (&weights, sha256), in_use))
    }
}

impl GuidanceSettings {
    /// Whether the network's bonuses are for the step that they describe, and no other.
    fn is_immediate(&self) -> bool {
        self.scores == Delivery::Fresh && self.time_to_live.is_none_or(|steps| steps == 1)
    }

    /// What the user asks for, and otherwise what the back end can afford.
    fn request(&self, policy: Policy, quota: Quota, network: NetworkUse) -> ScoringRequest {
        let quota = match (self.score_all, self.budget) {
            (true, _) => Quota::EVERYONE,
            (false, Some(_)) => Quota::AMPLE,
            (false, None) => quota,
        };
        ScoringRequest {
            policy,
            quota: Quota { most: self.budget.map_or(quota.most, |budget| budget as usize), ..quota },
            network,
            time_scale: self.time_scale,
        }
    }
}

impl Guide {
    /// The memory that one takes on the CPU, apart from the network's working space.
    pub(crate) fn bytes(settings: &GuidanceSettings, instance: &Instance, is_priced: bool) -> u64 {
        if settings.guidance == Mode::Off { 0 } else { PilotPass::bytes(instance, is_priced) }
    }

    /// One that gives no advice.
    pub(crate) fn off() -> Self {
        Self::on(&GuidanceSettings { guidance: Mode::Off, ..GuidanceSettings::default() }, None)
    }

    /// Checks the settings, and unless guidance is off, begins to open the back end. It reads the weights that the settings
    /// name, or else these.
    pub(crate) fn start<'a>(
        embedded: &[u8],
        settings: &'a GuidanceSettings,
        instance: &'a Instance,
        length: RunLength,
    ) -> Result<PendingGuide<'a>> {
        settings.validate()?;
        if settings.guidance == Mode::Off {
            return Ok(PendingGuide { settings, instance, network: None });
        }
        let (weights, digest) = match &settings.weights {
            Some(path) => Weights::read(path).map(|(weights, bytes)| (weights, Sha256::digest(bytes)))?,
            None => (Weights::from_bytes(embedded)?, Sha256::digest(embedded)),
        };
        let opening = Opening::begin(settings, instance, length, &weights)?;
        Ok(PendingGuide { settings, instance, network: Some((weights, hex(&digest), opening)) })
    }

    /// The weights come with their SHA-256.
    pub(super) fn with_backend(
        settings: &GuidanceSettings,
        instance: &Instance,
        (weights, sha256): (&Weights, String),
        in_use: BackendInUse,
    ) -> Self {
        let policy = settings.policy(instance.agents(), instance.grid().size(), weights.threshold);
        let steering = SteeringHead::of(weights).filter(|_| settings.guidance == Mode::Neural && !settings.no_flow);
        let uses_scorer = settings.guidance == Mode::Neural && (!weights.is_scorer_idle || settings.asks_for_scores());
        Self::on(settings, Some(LoadedNetwork { sha256, policy, uses_scorer, steering, in_use }))
    }

    /// The pilot and the steering head alone, on the CPU, for training the head.
    #[cfg(feature = "cli")]
    pub(crate) fn pilot_with_steering(instance: &Instance, weights: &Weights) -> Self {
        let settings = GuidanceSettings { guidance: Mode::Pilot, ..GuidanceSettings::default() };
        let in_use = BackendInUse::new(super::opening::Opened::Cpu(None), weights);
        let mut guide = Self::with_backend(&settings, instance, (weights, String::new()), in_use);
        if let Some(network) = &mut guide.network {
            network.steering = SteeringHead::of(weights);
        }
        guide
    }

    /// What the steering head makes of a census that was taken with this seed. None without that head.
    pub(crate) fn steer(&mut self, executor: &Executor, census: &Census, seed: u64) -> Result<Option<Steering>> {
        let Some(LoadedNetwork { steering: Some(head), in_use, .. }) = &mut self.network else { return Ok(None) };
        let run = |input: &SteeringInput| {
            let output = in_use.attempt(|backend| backend.steer(head, input, &mut self.host_state).map(Some))?;
            Ok(output.unwrap_or_else(|| head.run(input)))
        };
        Steering::decide(executor, census, seed, run).map(Some)
    }

    /// From now on it also guides the steps in which little can be saved.
    pub(crate) fn be_thorough(&mut self) {
        self.is_thorough = true;
    }

    fn on(settings: &GuidanceSettings, network: Option<LoadedNetwork>) -> Self {
        let host_state = HostState::new(settings.fade_steps);
        let (next_refresh, current, pending) = Default::default();
        Self {
            settings: settings.clone(),
            host_state,
            is_thorough: settings.guides_every_step(),
            next_refresh,
            current,
            pending,
            network,
        }
    }

    /// Gives the bonuses of the coming step.
    /// `gate_relaxation`, from 0 to 1, is the share taken off the gate's threshold.
    pub(crate) fn advise(&mut self, executor: &mut Executor, gate_relaxation: f32) -> Result<()> {
        if self.network.is_none() || executor.present_count() == 0 {
            return Ok(());
        }
        executor.clear_bonuses();
        executor.prepare_step();
        self.host_state.counts.under_way += executor.active_count() as u64;
        self.install(executor.time())?;
        self.score(executor, gate_relaxation)?;
        if self.settings.is_immediate() {
            return Ok(());
        }

        self.install(executor.time())?;
        if self.current.steps.contains(&executor.time()) {
            self.host_state.fade.grant_kept(executor, &self.current.bonuses);
        }
        Ok(())
    }

    /// Has the pilot rank the agents if that is due, and starts a refresh if that is due too.
    fn score(&mut self, executor: &mut Executor, gate_relaxation: f32) -> Result<()> {
        let (Some(LoadedNetwork { policy, uses_scorer, in_use, .. }), settings) = (&mut self.network, &self.settings)
        else {
            return Ok(());
        };
        let (now, interval) = (executor.time(), settings.refresh_interval.unwrap_or(1));
        let network = match *uses_scorer && now >= self.next_refresh && self.pending.is_none() {
            false => NetworkUse::Skipped,
            true if settings.is_immediate() => NetworkUse::Now,
            true => NetworkUse::Later,
        };
        let policy = Policy { threshold: policy.threshold * (1.0 - gate_relaxation.clamp(0.0, 0.999)), ..*policy };
        let has_targets = in_use.run(executor, &mut self.host_state, |backend, host_state| {
            let mut request = settings.request(policy, Quota::within(backend.budget(), executor), network);
            if settings.refresh_interval.is_none() && !executor.steps().is_multiple_of(request.quota.period) {
                request.network = NetworkUse::Skipped;
            }
            let is_due = self.is_thorough || pace::is_due(executor);
            is_due.then(|| backend.score(executor, &request, host_state)).transpose()
        })?;
        in_use.attempt(|backend| backend.grant(executor, &mut self.host_state))?;
        if has_targets.is_some() && network != NetworkUse::Skipped {
            self.next_refresh = now.saturating_add(interval);
        }
        if has_targets == Some(true) && network == NetworkUse::Later {
            let is_fresh = settings.scores == Delivery::Fresh;
            let start = now.saturating_add(if is_fresh { 0 } else { settings.latency });
            let life = settings.time_to_live.unwrap_or(interval.max(settings.latency));
            self.pending = Some(Advice { steps: start..start.saturating_add(life), bonuses: Vec::new() });
        }
        Ok(())
    }

    /// Waits for the pending advice, if it is still being scored.
    fn collect(&mut self) -> Result<()> {
        if let (Some(network), Some(pending)) = (&mut self.network, &mut self.pending)
            && let Some(bonuses) = network.in_use.attempt(|backend| backend.collect(&mut self.host_state))?
        {
            pending.bonuses = bonuses;
        }
        Ok(())
    }

    /// Puts the pending advice in force if its time has come.
    fn install(&mut self, now: u32) -> Result<()> {
        let is_busy = self.settings.scores == Delivery::FreeRunning
            && self.network.as_ref().is_some_and(|network| !network.in_use.backend.is_ready());
        if !is_busy && self.pending.as_ref().is_some_and(|pending| pending.steps.start <= now) {
            self.collect()?;
            let Advice { steps, bonuses } = self.pending.take().unwrap_or_default();
            self.current = Advice { steps: now..now.saturating_add(steps.end - steps.start), bonuses };
        }
        Ok(())
    }

    /// Does [`Executor::set_goals`], and keeps the back end up with it.
    pub(crate) fn set_goals(&mut self, executor: &mut Executor, goals: &[(Agent, Point)]) -> Result<()> {
        self.divert(executor, |executor| {
            executor.set_goals(goals);
            goals.iter().map(|&(agent, _)| agent).collect()
        })
    }

    /// The same for any `change` of goals or fields, which returns the agents that it concerns in rising order.
    pub(crate) fn divert(
        &mut self,
        executor: &mut Executor,
        change: impl FnOnce(&mut Executor) -> Vec<Agent>,
    ) -> Result<()> {
        // 1. The back end makes the last moves first, as those count towards the old goals.
        executor.prepare_step();
        self.collect()?;
        if let Some(network) = &mut self.network {
            network.in_use.catch_up(executor, &mut self.host_state)?;
        }
        let agents = change(executor);
        if agents.is_empty() {
            return Ok(());
        }

        // 2. What was advised for the old goals lapses.
        for advice in self.pending.iter_mut().chain([&mut self.current]) {
            advice.bonuses.retain(|(agent, ..)| agents.binary_search(agent).is_err());
        }
        self.host_state.fade.restart(executor);
        let Some(network) = &mut self.network else { return Ok(()) };
        network.in_use.attempt(|backend| backend.apply_goals(executor, &agents, &mut self.host_state))
    }

    /// To be called when the map or the number of agents has changed.
    pub(crate) fn forget_the_map(&mut self) -> Result<()> {
        self.collect()?;
        self.network.iter_mut().for_each(|network| network.in_use.unload());
        Ok(())
    }

    pub(crate) fn stats(&self) -> GuidanceCounts {
        self.host_state.counts
    }

    /// "cpu" or "cuda", for reports. With guidance off there is only the CPU's work.
    pub(crate) fn backend(&self) -> &'static str {
        self.network.as_ref().map_or("cpu", |network| network.in_use.identity.0)
    }

    /// What the network runs on, for people.
    pub(crate) fn device(&self) -> Option<&str> {
        self.network.as_ref().map(|network| network.in_use.identity.1.as_str())
    }

    /// Why the run is on the CPU although the settings allow a GPU, in one line.
    pub(crate) fn fallback(&self) -> Option<&str> {
        self.network.as_ref()?.in_use.fallback.as_deref()
    }

    /// Of the weights' file, in hexadecimal.
    pub(crate) fn weights_sha256(&self) -> Option<&str> {
        self.network.as_ref().map(|network| network.sha256.as_str())
    }

    /// The state for a checkpoint. It waits for the back end, and changes nothing in the run.
    pub(crate) fn record(&mut self, executor: &Executor) -> Result<GuideRecord> {
        self.collect()?;
        let itineraries = match &mut self.network {
            Some(network) => network.in_use.itineraries(executor, &mut self.host_state)?,
            None => Vec::new(),
        };
        let (current, pending) = (self.current.to_record(), self.pending.as_ref().map(Advice::to_record));
        Ok(GuideRecord {
            least_remaining: self.host_state.fade.record,
            next_refresh: self.next_refresh,
            current,
            pending,
            itineraries,
        })
    }

    /// Lets a new guide count on from where another left off. With a record it also advises as that one would have.
    pub(crate) fn restore(&mut self, counts: GuidanceCounts, record: Option<GuideRecord>) {
        self.host_state.counts = counts;
        if let Some(GuideRecord { least_remaining, next_refresh, current, pending, itineraries }) = record {
            if let Some(network) = &mut self.network {
                network.in_use.restore(itineraries);
            }
            (self.host_state.fade.record, self.next_refresh) = (least_remaining, next_refresh);
            (self.current, self.pending) = (Advice::from_record(current), pending.map(Advice::from_record));
        }
    }
}
