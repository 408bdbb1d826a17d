//! The guidance half of Algorithm 1: when to refresh, and which bonuses are in force.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::backend::Policy;
use super::crowd::Vitals;
use super::pace::{GPU_CHUNK, Pace};
use super::pilot::Pilot;
use super::screen::{Patience, Screen, photograph};
use super::settings::{Delivery, Mode, Settings};
use super::weights::{self, Weights};
use super::worker::{Engine, Flight};
use crate::pibt::Executor;
use crate::world::Bonus;
use crate::{Error, Instance, Result};

/// What guidance has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stats {
    /// Passes of the network.
    pub(crate) refreshes: u64,
    /// Agents scored in them.
    pub(crate) scored: u64,
    /// Orders that differed from the default and passed the waiting filter.
    pub(crate) proposals: u64,
    /// Those that the gate admitted.
    pub(crate) accepted: u64,
}

/// Bonuses by agent, and the steps in which they hold.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Advice {
    steps: std::ops::Range<u32>,
    bonuses: Vec<(u32, Bonus)>,
}

/// All that a checkpoint must keep for a run to go on exactly as it would have.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct State {
    stats: Stats,
    patience: Patience,
    next_refresh: u32,
    current: Advice,
    /// Scored or being scored, and not yet in force.
    pending: Option<Advice>,
}

/// Advises an executor before each of its steps.
pub(crate) struct Guide {
    settings: Settings,
    state: State,
    /// None with guidance off.
    network: Option<Network>,
}

struct Network {
    sha256: String,
    policy: Policy,
    screen: Screen,
    pace: Pace,
    /// Here, unless it is in flight.
    engine: Option<Engine>,
    flight: Option<Flight>,
    /// The engine's back end, device and reason for falling back, as last seen.
    name: &'static str,
    device: String,
    fallback: Option<String>,
}

impl Guide {
    /// Checks the settings, and unless guidance is off, reads the weights and opens the back end.
    pub(crate) fn new(settings: &Settings, instance: &Instance) -> Result<Self> {
        settings.validate()?;
        if settings.guidance == Mode::Off {
            return Ok(Self::on(settings, None));
        }
        let (weights, digest) = match &settings.weights {
            Some(path) => Weights::read(path).map(|(weights, bytes)| (weights, Sha256::digest(bytes)))?,
            None => (Weights::embedded()?, Sha256::digest(weights::EMBEDDED)),
        };
        let mut guide =
            Self::with_engine(settings, instance, &weights, Engine::open(settings.backend, weights.clone())?);
        if let Some(network) = &mut guide.network {
            network.sha256 = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        }
        Ok(guide)
    }

    pub(super) fn with_engine(settings: &Settings, instance: &Instance, weights: &Weights, engine: Engine) -> Self {
        let network = Network {
            sha256: String::new(),
            policy: settings.policy(instance.agents(), instance.grid().size(), weights.threshold),
            screen: Screen { pilot: Pilot::new(&Pilot::values(weights)), budget: 0, everyone: settings.score_all },
            pace: Pace::new(instance),
            name: engine.backend.name(),
            device: engine.backend.device(),
            fallback: engine.fallback.clone(),
            engine: Some(engine),
            flight: None,
        };
        Self::on(settings, Some(network))
    }

    fn on(settings: &Settings, network: Option<Network>) -> Self {
        let patience = Patience::new(settings.fade_steps);
        let state =
            State { stats: Stats::default(), patience, next_refresh: 0, current: Advice::default(), pending: None };
        Self { settings: settings.clone(), state, network }
    }

    /// Sets the bonuses of the coming step. `gate_relaxation`, from 0 to 1, is the share taken off the gate's threshold.
    pub(crate) fn advise(&mut self, executor: &mut Executor, gate_relaxation: f32) -> Result<()> {
        if self.network.is_none() {
            return Ok(());
        }
        let now = executor.time();
        executor.clear_bonuses();
        self.install(now)?;
        if now >= self.state.next_refresh && self.state.pending.is_none() {
            self.submit(executor, gate_relaxation)?;
            self.install(now)?;
        }
        if self.state.current.steps.contains(&now) {
            for &(agent, bonus) in &self.state.current.bonuses {
                self.state.patience.grant(executor, executor.slot(agent as usize), bonus);
            }
        }
        Ok(())
    }

    /// Starts a refresh. Fresh scores are also finished.
    fn submit(&mut self, executor: &Executor, gate_relaxation: f32) -> Result<()> {
        let (Some(network), settings, state) = (&mut self.network, &self.settings, &mut self.state) else {
            return Ok(());
        };
        let (now, gpu) = (executor.time(), network.name == "cuda");
        network.screen.budget = settings.budget.map_or(network.pace.budget(gpu), |budget| budget as usize);
        let paced = || network.pace.interval(executor.active_count(), network.screen.budget, &state.stats, gpu);
        let interval = settings.refresh_interval.unwrap_or_else(paced);
        state.next_refresh = now.saturating_add(interval);
        state.patience.observe(executor);
        let targets = network.screen.targets(executor, &state.patience, executor.active());
        if targets.is_empty() {
            return Ok(());
        }
        let mut engine =
            network.engine.take().ok_or_else(|| Error::failure("guidance was used after it had failed"))?;
        photograph(executor, &targets, settings.time_scale, &mut engine.snapshot);

        let fresh = settings.scores == Delivery::Fresh;
        let start = now.saturating_add(if fresh { 0 } else { settings.latency });
        let life = settings.time_to_live.unwrap_or(if fresh { 1 } else { interval.max(settings.latency) });
        let bonuses = targets.iter().map(|target| (executor.agent(target.slot()) as u32, Bonus::NONE)).collect();
        state.pending = Some(Advice { steps: start..start.saturating_add(life), bonuses });
        let threshold = network.policy.threshold * (1.0 - gate_relaxation.clamp(0.0, 0.999));
        let chunk = if gpu && settings.chunk.is_none() { GPU_CHUNK } else { network.policy.chunk };
        let policy = Policy { threshold, chunk, ..network.policy };
        if fresh {
            engine.refresh(&policy)?;
            self.receive(engine);
        } else {
            network.flight = Some(Flight::start(engine, policy));
        }
        Ok(())
    }

    /// Takes the engine back, and its verdict into the pending advice.
    fn receive(&mut self, engine: Engine) {
        let (Some(network), Some(pending)) = (&mut self.network, &mut self.state.pending) else { return };
        let (stats, verdict) = (&mut self.state.stats, &engine.verdict);
        stats.refreshes += 1;
        stats.scored += verdict.bonuses.len() as u64;
        stats.proposals += verdict.proposals as u64;
        stats.accepted += verdict.accepted as u64;
        pending.bonuses.iter_mut().zip(&verdict.bonuses).for_each(|((_, kept), &bonus)| *kept = bonus);
        pending.bonuses.retain(|(_, bonus)| !bonus.is_none());
        if engine.fallback != network.fallback {
            (network.name, network.device) = (engine.backend.name(), engine.backend.device());
            network.fallback.clone_from(&engine.fallback);
        }
        network.engine = Some(engine);
    }

    /// Waits for the worker, if it is busy.
    fn land(&mut self) -> Result<()> {
        let flight = self.network.as_mut().and_then(|network| network.flight.take());
        flight.map_or(Ok(()), |flight| flight.land().map(|engine| self.receive(engine)))
    }

    /// Puts the pending advice in force if its time has come.
    fn install(&mut self, now: u32) -> Result<()> {
        let flight = self.network.as_ref().and_then(|network| network.flight.as_ref());
        let busy = self.settings.scores == Delivery::FreeRunning && flight.is_some_and(|flight| !flight.is_ready());
        if !busy && self.state.pending.as_ref().is_some_and(|pending| pending.steps.start <= now) {
            self.land()?;
            let Advice { steps, bonuses } = self.state.pending.take().unwrap_or_default();
            self.state.current = Advice { steps: now..now.saturating_add(steps.end - steps.start), bonuses };
        }
        Ok(())
    }

    pub(crate) fn stats(&self) -> Stats {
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
    pub(crate) fn state(&mut self) -> Result<State> {
        self.land().map(|()| self.state.clone())
    }

    /// Puts a new guide where another with the same settings was.
    pub(crate) fn restore(&mut self, state: State) {
        self.state = state;
    }
}
