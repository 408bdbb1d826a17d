//! The worker that runs the network beside PIBT, one snapshot at a time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use super::settings::BackendChoice;
use crate::network::backend::{Backend, Policy, Verdict};
use crate::network::cpu::Cpu;
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::{Error, Result};

/// A back end, and what it takes to leave a failing GPU for the CPU.
pub(super) struct Scorer {
    pub(super) backend: Box<dyn Backend>,
    /// The weights, while there is a back end to fall back to.
    spare: Option<Weights>,
    /// Why the GPU is not in use, if it was looked for.
    pub(super) fallback: Option<String>,
    pub(super) snapshot: Snapshot,
    pub(super) verdict: Verdict,
}

fn one_line(error: &Error) -> String {
    error.to_string().lines().next().unwrap_or_default().to_owned()
}

/// Slurm hides no GPU from a job that asks for none, but it names them only to a job that does.
fn is_job_without_gpu() -> bool {
    let is_set = |name: &str| std::env::var_os(name).is_some();
    is_set("SLURM_JOB_ID") && !["CUDA_VISIBLE_DEVICES", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS"].into_iter().any(is_set)
}

impl Scorer {
    pub(super) fn open(choice: BackendChoice, weights: Weights) -> Result<Self> {
        let open = || match choice == BackendChoice::Auto && is_job_without_gpu() {
            true => Err(Error::failure("this Slurm job was given no GPU")),
            false => crate::network::cuda::open(&weights),
        };
        match (choice, (choice != BackendChoice::Cpu).then(open)) {
            (_, Some(Ok(gpu))) => Ok(Self::on(gpu, Some(weights))),
            (BackendChoice::Cuda, Some(Err(cause))) => Err(Error::failure(format!("--backend cuda: {cause}"))
                .with_hint(
                    cause.hint().unwrap_or("`guardpibt doctor` says what is missing; --backend cpu needs no GPU"),
                )),
            (_, refusal) => Ok(Self {
                fallback: refusal.and_then(Result::err).as_ref().map(one_line),
                ..Self::on(Box::new(Cpu::new(&weights)), None)
            }),
        }
    }

    pub(super) fn on(backend: Box<dyn Backend>, spare: Option<Weights>) -> Self {
        Self { backend, spare, fallback: None, snapshot: Snapshot::default(), verdict: Verdict::default() }
    }

    /// Turns the snapshot into the verdict.
    pub(super) fn refresh(&mut self, policy: &Policy) -> Result<()> {
        self.on_any_backend(|scorer| scorer.backend.refresh(&scorer.snapshot, policy, &mut scorer.verdict))
    }

    /// By target of the snapshot.
    pub(super) fn rest_logits(&mut self, policy: &Policy) -> Result<Vec<f32>> {
        self.on_any_backend(|scorer| Ok(scorer.backend.scores(&scorer.snapshot, policy)?.rest_logits))
    }

    fn on_any_backend<T>(&mut self, work: impl Fn(&mut Self) -> Result<T>) -> Result<T> {
        work(self).or_else(|cause| {
            let Some(weights) = self.spare.take() else { return Err(cause) };
            self.fallback = Some(format!("the GPU failed in mid-run: {}", one_line(&cause)));
            self.backend = Box::new(Cpu::new(&weights));
            work(self)
        })
    }
}

/// A refresh under way. It owns the scorer, so there can be no second one.
pub(super) struct BackgroundRefresh {
    outcome: Receiver<Result<Scorer>>,
    done: Arc<AtomicBool>,
}

impl BackgroundRefresh {
    /// Starts it in the caller's thread pool, so that it keeps to `--threads`.
    pub(super) fn start(mut scorer: Scorer, policy: Policy) -> Self {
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
    pub(super) fn is_ready(&self) -> bool {
        self.done.load(Ordering::Acquire) || rayon::current_num_threads() == 1
    }

    /// Waits for the end, and meanwhile helps with the pool's work.
    pub(super) fn finish(self) -> Result<Scorer> {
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
