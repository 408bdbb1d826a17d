//! The guidance half of Algorithm 1: when to refresh, and which bonuses are in force.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::counters::AgentCounters;
use super::counts::GuidanceCounts;
use super::fade::BonusFade;
use super::forecast::ItineraryRecord;
use super::intentions::{fill_snapshot, fill_unranked};
use super::pace::{self, GPU_CHUNK, Quota};
use super::pilot::Pilot;
use super::screen::Screen;
use super::settings::{BackendChoice, Delivery, GuidanceSettings, Mode};
use super::steering::{Steerer, Steering, aim_at};
use super::worker::{BackgroundRefresh, Scorer};
use crate::distance::Prices;
use crate::network::backend::Policy;
use crate::network::weights::{self, Weights};
use crate::pibt::Executor;
use crate::support::digest::hex;
use crate::traffic::Census;
use crate::world::{Agent, Bonus, BonusRecord, Cell};
use crate::{Error, Instance, Result};

/// The network's bonuses, each with its agent and the cell where that stood, and the steps in which they hold.
#[derive(Clone, Debug, Default)]
struct Advice {
    steps: std::ops::Range<u32>,
    bonuses: Vec<(Agent, Cell, Bonus)>,
}

/// All that decides a guide's future advice, apart from its settings and weights.
#[derive(Clone, Debug)]
struct GuideState {
    stats: GuidanceCounts,
    fade: BonusFade,
    next_refresh: u32,
    current: Advice,
    /// Scored or being scored, and not yet in force.
    pending: Option<Advice>,
}

/// An [`Advice`] as checkpoints store it: its first step, the step after its last, and the bonuses by agent.
type AdviceRecord = (u32, u32, Vec<(u32, Cell, BonusRecord)>);

/// A guide's state as checkpoints store it, without its counts. A change here needs a new planner revision.
#[derive(Serialize, Deserialize)]
pub(crate) struct GuideRecord {
    least_remaining: (u64, u32),
    next_refresh: u32,
    current: AdviceRecord,
    pending: Option<AdviceRecord>,
    itineraries: Vec<ItineraryRecord>,
}

impl Advice {
    fn to_record(&self) -> AdviceRecord {
        let bonuses = self.bonuses.iter().map(|&(agent, cell, bonus)| (agent.0, cell, bonus.to_record()));
        (self.steps.start, self.steps.end, bonuses.collect())
    }

    fn from_record((start, end, bonuses): AdviceRecord) -> Self {
        let bonuses = bonuses.into_iter().map(|(agent, cell, bonus)| (Agent(agent), cell, Bonus::from_record(bonus)));
        Self { steps: start..end, bonuses: bonuses.collect() }
    }
}

impl GuideRecord {
    /// Whether it suits a population of this size.
    pub(crate) fn fits(&self, agents: usize) -> bool {
        let fits = |(start, end, bonuses): &AdviceRecord| {
            start <= end && bonuses.iter().all(|&(agent, ..)| (agent as usize) < agents)
        };
        fits(&self.current) && self.pending.iter().all(fits)
    }
}

/// Advises an executor before each of its steps.
pub(crate) struct Guide {
    settings: GuidanceSettings,
    state: GuideState,
    /// None with guidance off.
    network: Option<LoadedNetwork>,
}

struct LoadedNetwork {
    sha256: String,
    policy: Policy,
    screen: Screen,
    steering: Steering,
    /// The list of the advice that went out of force last, kept for its room.
    spent: Vec<(Agent, Cell, Bonus)>,
    /// Here, unless it is busy in the background.
    scorer: Option<Scorer>,
    background: Option<BackgroundRefresh>,
    /// The scorer's back end, device and reason for falling back, as last seen.
    name: &'static str,
    device: String,
    fallback: Option<String>,
}

fn has_failed() -> Error {
    Error::failure("guidance was used after it had failed")
}

impl LoadedNetwork {
    fn policy_in_force(&self, settings: &GuidanceSettings) -> Policy {
        let chunk = if self.name == "cuda" && settings.chunk.is_none() { GPU_CHUNK } else { self.policy.chunk };
        Policy { chunk, ..self.policy }
    }

    fn put_back(&mut self, scorer: Scorer) {
        if scorer.fallback != self.fallback {
            (self.name, self.device) = (scorer.backend.name(), scorer.backend.device());
            self.fallback.clone_from(&scorer.fallback);
        }
        self.scorer = Some(scorer);
    }
}

impl Steerer for Guide {
    fn contests(&self) -> u64 {
        self.state.stats.ranked
    }

    fn steer(&mut self, executor: &Executor, census: &Census, prices: &mut Prices) -> Result<()> {
        self.finish()?;
        let Some(network) = &mut self.network else { return Ok(()) };
        let (mut scorer, policy) =
            (network.scorer.take().ok_or_else(has_failed)?, network.policy_in_force(&self.settings));
        fill_unranked(executor, &mut network.screen, self.settings.time_scale, &mut scorer.snapshot);
        network.steering.add_tolls(executor, census, prices, |slots| {
            aim_at(&mut scorer.snapshot, slots.iter().copied());
            scorer.rest_logits(&policy)
        })?;
        network.put_back(scorer);
        self.state.stats.steered += executor.instance().agents() as u64;
        Ok(())
    }
}

impl Guide {
    /// The memory that one takes on the CPU, apart from the network's working space.
    pub(crate) fn bytes(settings: &GuidanceSettings, instance: &Instance, is_priced: bool) -> u64 {
        if settings.guidance == Mode::Off { 0 } else { Screen::bytes(instance, is_priced) }
    }

    /// Checks the settings, and unless guidance is off, reads the weights and opens the back end.
    pub(crate) fn new(settings: &GuidanceSettings, instance: &Instance) -> Result<Self> {
        settings.validate()?;
        if settings.guidance == Mode::Off {
            return Ok(Self::on(settings, None));
        }
        let (weights, digest) = match &settings.weights {
            Some(path) => Weights::read(path).map(|(weights, bytes)| (weights, Sha256::digest(bytes)))?,
            None => (Weights::embedded()?, Sha256::digest(weights::EMBEDDED)),
        };
        let mut guide = Self::with_scorer(
            settings,
            instance,
            &weights,
            Scorer::open(
                if settings.guidance == Mode::Pilot { BackendChoice::Cpu } else { settings.backend },
                weights.clone(),
            )?,
        );
        if let Some(network) = &mut guide.network {
            network.sha256 = hex(&digest);
        }
        Ok(guide)
    }

    pub(super) fn with_scorer(
        settings: &GuidanceSettings,
        instance: &Instance,
        weights: &Weights,
        scorer: Scorer,
    ) -> Self {
        let network = LoadedNetwork {
            sha256: String::new(),
            policy: settings.policy(instance.agents(), instance.grid().size(), weights.threshold),
            screen: Screen::new(Pilot::new(&Pilot::values(weights)), settings.score_all),
            steering: Steering::new(weights),
            spent: Vec::new(),
            name: scorer.backend.name(),
            device: scorer.backend.device(),
            fallback: scorer.fallback.clone(),
            scorer: Some(scorer),
            background: None,
        };
        Self::on(settings, Some(network))
    }

    fn on(settings: &GuidanceSettings, network: Option<LoadedNetwork>) -> Self {
        let fade = BonusFade::new(settings.fade_steps);
        let state = GuideState {
            stats: GuidanceCounts::default(),
            fade,
            next_refresh: 0,
            current: Advice::default(),
            pending: None,
        };
        Self { settings: settings.clone(), state, network }
    }

    /// Sets the bonuses of the coming step. `gate_relaxation`, from 0 to 1, is the share taken off the gate's threshold.
    pub(crate) fn advise(&mut self, executor: &mut Executor, gate_relaxation: f32) -> Result<()> {
        let (Some(network), settings, state) = (&mut self.network, &self.settings, &mut self.state) else {
            return Ok(());
        };
        let now = executor.time();
        executor.clear_bonuses();
        state.stats.under_way += executor.active_count() as u64;

        // 1. The pilot's order for every contested agent.
        let is_due = settings.score_all || settings.refresh_interval.is_some() || pace::is_due(executor);
        if is_due {
            state.fade.observe(executor);
            network.screen.rank(executor, &state.fade, &network.policy, None);
            network.screen.grant(executor, &state.fade, &network.policy);
            state.stats.ranked += network.screen.ranked().count() as u64;
        }

        // 2. The network's in its place, for the most crowded. An order is for one cell, and lapses when its agent leaves.
        self.install(now)?;
        if is_due
            && self.settings.guidance == Mode::Neural
            && now >= self.state.next_refresh
            && self.state.pending.is_none()
        {
            self.submit(executor, gate_relaxation)?;
            self.install(now)?;
        }
        if self.state.current.steps.contains(&now) {
            for &(agent, cell, bonus) in &self.state.current.bonuses {
                if executor.cell(executor.slot(agent)) == cell {
                    self.state.fade.grant(executor, executor.slot(agent), bonus);
                }
            }
        }
        Ok(())
    }

    /// Starts a refresh. Fresh scores are also finished.
    fn submit(&mut self, executor: &Executor, gate_relaxation: f32) -> Result<()> {
        let (Some(network), settings, state) = (&mut self.network, &self.settings, &mut self.state) else {
            return Ok(());
        };
        let (now, quota) = (
            executor.time(),
            match (settings.score_all, settings.budget) {
                (true, _) => Quota::EVERYONE,
                (false, None) if network.name != "cuda" => Quota::of_a_cpu(executor),
                _ => Quota::AMPLE,
            },
        );
        let interval = settings.refresh_interval.unwrap_or(1);
        state.next_refresh = now.saturating_add(interval);
        network.screen.choose_targets(
            executor,
            Quota { most: settings.budget.map_or(quota.most, |budget| budget as usize), ..quota },
        );
        let targets = &network.screen.targets;
        if targets.is_empty() {
            return Ok(());
        }
        state.stats.under_way += targets.iter().filter(|target| executor.is_settled(target.slot)).count() as u64;
        let mut scorer = network.scorer.take().ok_or_else(has_failed)?;
        fill_snapshot(executor, &network.screen, settings.time_scale, &mut scorer.snapshot);

        let fresh = settings.scores == Delivery::Fresh;
        let start = now.saturating_add(if fresh { 0 } else { settings.latency });
        let life = settings.time_to_live.unwrap_or(if fresh { 1 } else { interval.max(settings.latency) });
        let mut bonuses = std::mem::take(&mut network.spent);
        bonuses.clear();
        bonuses.extend(
            targets.iter().map(|target| (executor.agent(target.slot), executor.cell(target.slot), Bonus::NONE)),
        );
        state.pending = Some(Advice { steps: start..start.saturating_add(life), bonuses });
        let threshold = network.policy.threshold * (1.0 - gate_relaxation.clamp(0.0, 0.999));
        let policy = Policy { threshold, ..network.policy_in_force(settings) };
        if fresh {
            scorer.refresh(&policy)?;
            self.receive(scorer);
        } else {
            network.background = Some(BackgroundRefresh::start(scorer, policy));
        }
        Ok(())
    }

    /// Takes the scorer back, and its verdict into the pending advice.
    fn receive(&mut self, scorer: Scorer) {
        let (Some(network), Some(pending)) = (&mut self.network, &mut self.state.pending) else { return };
        let (stats, verdict) = (&mut self.state.stats, &scorer.verdict);
        stats.refreshes += 1;
        stats.scored += verdict.bonuses.len() as u64;
        stats.proposals += verdict.proposals as u64;
        stats.accepted += verdict.accepted as u64;
        pending.bonuses.iter_mut().zip(&verdict.bonuses).for_each(|((.., kept), &bonus)| *kept = bonus);
        network.put_back(scorer);
    }

    /// Waits for the worker, if it is busy.
    fn finish(&mut self) -> Result<()> {
        let background = self.network.as_mut().and_then(|network| network.background.take());
        background.map_or(Ok(()), |background| background.finish().map(|scorer| self.receive(scorer)))
    }

    /// Puts the pending advice in force if its time has come.
    fn install(&mut self, now: u32) -> Result<()> {
        let background = self.network.as_ref().and_then(|network| network.background.as_ref());
        let busy = self.settings.scores == Delivery::FreeRunning
            && background.is_some_and(|background| !background.is_ready());
        if !busy && self.state.pending.as_ref().is_some_and(|pending| pending.steps.start <= now) {
            self.finish()?;
            let Advice { steps, bonuses } = self.state.pending.take().unwrap_or_default();
            let advice = Advice { steps: now..now.saturating_add(steps.end - steps.start), bonuses };
            let spent = std::mem::replace(&mut self.state.current, advice);
            if let Some(network) = &mut self.network {
                network.spent = spent.bonuses;
            }
        }
        Ok(())
    }

    /// Whether the transport branch is there to correct the prices.
    pub(crate) fn steers(&self) -> bool {
        self.settings.guidance == Mode::Neural && self.network.as_ref().is_some_and(|network| network.policy.flow)
    }

    pub(crate) fn stats(&self) -> GuidanceCounts {
        self.state.stats
    }

    /// "cpu" or "cuda". With guidance off there is only the CPU's work.
    pub(crate) fn backend(&self) -> &'static str {
        self.network.as_ref().map_or("cpu", |network| network.name)
    }

    /// What the network runs on, for people.
    pub(crate) fn device(&self) -> Option<&str> {
        self.network.as_ref().map(|network| network.device.as_str())
    }

    /// Why `--backend auto` is on the CPU, in one line.
    pub(crate) fn fallback(&self) -> Option<&str> {
        self.network.as_ref()?.fallback.as_deref()
    }

    /// Of the weights' file, in hexadecimal.
    pub(crate) fn weights_sha256(&self) -> Option<&str> {
        self.network.as_ref().map(|network| network.sha256.as_str())
    }

    /// The state for a checkpoint. It waits for the worker, and changes nothing in the run.
    pub(crate) fn record(&mut self) -> Result<GuideRecord> {
        self.finish()?;
        let GuideState { fade, next_refresh, current, pending, .. } = &self.state;
        let (current, pending) = (current.to_record(), pending.as_ref().map(Advice::to_record));
        let itineraries = self.network.as_ref().map(|network| network.screen.to_record()).unwrap_or_default();
        Ok(GuideRecord { least_remaining: fade.record, next_refresh: *next_refresh, current, pending, itineraries })
    }

    /// Lets a new guide count on from where another left off. With a record it also advises as that one would have.
    pub(crate) fn restore(&mut self, counts: GuidanceCounts, record: Option<GuideRecord>) {
        self.state.stats = counts;
        if let Some(GuideRecord { least_remaining, next_refresh, current, pending, itineraries }) = record {
            if let Some(network) = &mut self.network {
                network.screen.restore(itineraries);
            }
            (self.state.fade.record, self.state.next_refresh) = (least_remaining, next_refresh);
            (self.state.current, self.state.pending) = (Advice::from_record(current), pending.map(Advice::from_record));
        }
    }
}
