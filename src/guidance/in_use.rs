//! The back end of a run: keeping it up with the executor, and leaving a GPU that fails for the CPU.

use super::backend::{Backend, HostState};
use super::cpu::CpuBackend;
use super::forecast::ItineraryRecord;
use super::opening::{Opened, forget_card};
use crate::network::weights::Weights;
use crate::pibt::{Executor, StateVersion};
use crate::{Error, Result};

const MID_RUN: &str = "the GPU failed in mid-run";

pub(super) struct BackendInUse {
    pub(super) backend: Box<dyn Backend>,
    pub(super) identity: (&'static str, String),
    /// The weights, while there is a back end to fall back to.
    spare: Option<Weights>,
    /// Why the GPU is not in use, if the settings allow one.
    pub(super) fallback: Option<String>,
    /// The executor's state version and steps, as the back end has them.
    seen: Option<(StateVersion, u64)>,
    /// From a checkpoint, until they are loaded.
    stored: Option<Vec<ItineraryRecord>>,
}

fn one_line(error: &Error) -> String {
    error.to_string().lines().next().unwrap_or_default().to_owned()
}

impl BackendInUse {
    pub(super) fn new(opened: Opened, weights: &Weights) -> Self {
        match opened {
            Opened::Gpu(gpu) => Self::on(gpu, Some(weights.clone())),
            Opened::Cpu(reason) => {
                Self { fallback: reason.as_ref().map(one_line), ..Self::on(Box::new(CpuBackend::new(weights)), None) }
            }
        }
    }

    pub(super) fn on(backend: Box<dyn Backend>, spare: Option<Weights>) -> Self {
        Self { identity: backend.identity(), backend, spare, fallback: None, seen: None, stored: None }
    }

    pub(super) fn restore(&mut self, itineraries: Vec<ItineraryRecord>) {
        (self.seen, self.stored) = (None, Some(itineraries));
    }

    pub(super) fn unload(&mut self) {
        self.backend.unload();
        (self.seen, self.stored) = (None, None);
    }

    /// By agent. They change only when the agents are ranked, so there is no need to catch up.
    pub(super) fn itineraries(
        &mut self,
        executor: &Executor,
        host_state: &mut HostState,
    ) -> Result<Vec<ItineraryRecord>> {
        self.stored.clone().map_or_else(|| self.attempt(|backend| backend.itineraries(executor, host_state)), Ok)
    }

    /// Brings the back end to the executor's state, by its last moves if those are all that has happened.
    pub(super) fn catch_up(&mut self, executor: &Executor, host_state: &mut HostState) -> Result<()> {
        let now @ (state_version, steps) = (executor.state_version(), executor.steps());
        let (outcome, what) = match self.seen {
            Some(seen) if seen == now => return Ok(()),
            Some((then, before)) if then.history == state_version.history && before + 1 == steps => {
                (self.backend.apply_moves(executor, host_state), MID_RUN)
            }
            _ => (self.backend.load(executor, self.stored.as_deref(), host_state), "the GPU cannot hold this run"),
        };
        if let Err(cause) = outcome {
            self.fall_back(what, cause)?;
            return self.catch_up(executor, host_state);
        }
        (self.seen, self.stored) = (Some(now), None);
        Ok(())
    }

    /// Does some work on the executor's present state, and does it again on the CPU if the GPU fails.
    pub(super) fn run<T>(
        &mut self,
        executor: &Executor,
        host_state: &mut HostState,
        work: impl Fn(&mut dyn Backend, &mut HostState) -> Result<T>,
    ) -> Result<T> {
        self.catch_up(executor, host_state)?;
        work(self.backend.as_mut(), host_state).or_else(|cause| {
            self.fall_back(MID_RUN, cause)?;
            self.run(executor, host_state, work)
        })
    }

    /// Does some work that the run can do without. If the GPU fails, the CPU takes over from the next call on.
    pub(super) fn attempt<T: Default>(&mut self, work: impl FnOnce(&mut dyn Backend) -> Result<T>) -> Result<T> {
        work(self.backend.as_mut()).or_else(|cause| self.fall_back(MID_RUN, cause).map(|()| T::default()))
    }

    /// The plan and the agents are the host's, so only the itineraries go with the GPU. One step makes them anew.
    fn fall_back(&mut self, what: &str, cause: Error) -> Result<()> {
        let Some(weights) = self.spare.take() else { return Err(cause) };
        forget_card();
        let (fallback, stored) = (Some(format!("{what}: {}", one_line(&cause))), self.stored.take());
        *self = Self { fallback, stored, ..Self::on(Box::new(CpuBackend::new(&weights)), None) };
        Ok(())
    }
}
