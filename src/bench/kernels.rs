//! The workloads that `guardpibt bench` and `benches/kernels.rs` time: a step on the scene gates-3d, and its parts.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::distance::{Distances, Heuristic};
use crate::gpu::{Buffer, During};
use crate::guidance::backend::{Backend, HostState, NetworkUse, ScoringRequest};
use crate::guidance::cpu::CpuBackend;
use crate::guidance::cuda::CudaBackend;
use crate::guidance::pace::Quota;
use crate::guidance::{BackendChoice, GuidanceSettings, open_gpu};
use crate::network::cpu::NetworkStage;
use crate::network::cuda::{Cuda, Kernel};
use crate::network::interface::{Network, Policy, Verdict};
use crate::network::shape::MACRO_CELLS;
use crate::network::snapshot::Snapshot;
use crate::network::steering::{SteeringHead, SteeringInput};
use crate::network::weights::Weights;
use crate::pibt::{Executor, Grant, MAX_CANDIDATES, PibtSettings, REGROUP_EVERY};
use crate::scenes::Scene;
use crate::support::memory::{default_budget, too_little};
use crate::support::stop::Stop;
use crate::{Error, Instance, Moves, Result};

/// The scenes for the other move models have at most so many agents, so that their fields take seconds.
const MOST_ON_OTHER_SCENES: usize = 20_000;
/// What the CPU's stages take for each agent, as they hold all targets at once.
const BYTES_PER_AGENT: u64 = 4096;

/// For each agent, a step sends a move up, and at most one bonus down.
const UPLOADED_BYTES: usize = 1;
const DOWNLOADED_BYTES: usize = size_of::<Grant>();

const STAGES: [(&str, NetworkStage); 5] = [
    ("population", NetworkStage::Population),
    ("tokens", NetworkStage::Tokens),
    ("graph", NetworkStage::Graph),
    ("local", NetworkStage::Local),
    ("targets", NetworkStage::Targets),
];

/// Between them they launch every kernel. Each is timed in the first that does.
const KERNEL_TRIALS: [Trial; 9] = [
    Trial::Step,
    Trial::Load,
    Trial::OtherSettings,
    Trial::Comparison,
    Trial::Steering,
    Trial::NewGoals,
    Trial::OtherScene(Scene::Warehouse2d, Moves::Straight),
    Trial::OtherScene(Scene::Warehouse3d, Moves::Straight),
    Trial::OtherScene(Scene::Forest2d, Moves::Diagonal),
];

/// One run that gives one or several times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Trial {
    /// By events: the kernels of a load and a default step.
    Load,
    Step,
    /// The same for a step with a budget, without the transport branch, and with cached scores.
    OtherSettings,
    OtherScene(Scene, Moves),
    Comparison,
    /// On made-up features.
    Steering,
    /// On a scene whose goals can change.
    NewGoals,
    /// The sum of all kernels that the network takes for a snapshot of everyone.
    Network,
    /// By the host's clock.
    Upload,
    Download,
    GpuStep,
    Pilot,
    CpuStages,
    CpuStep,
    Pibt,
}

/// One thing to time.
#[derive(Clone, Copy, Debug)]
pub struct KernelCase {
    /// A kernel, a copy, a stage or a step.
    pub name: &'static str,
    /// "cpu" or "cuda".
    pub backend: &'static str,
    /// How many agents it works on.
    pub agents: usize,
    pub(crate) trial: Trial,
    /// Among the times of its trial.
    pub(crate) index: usize,
    /// For each agent, if it is a copy.
    pub(super) bytes: Option<usize>,
}

/// The agents of a scene, one step before their slots are sorted.
fn under_way(scene: Scene, moves: Moves, agents: usize, budget: u64) -> Result<Executor> {
    let (grid, tasks) = scene.build(agents, 1)?;
    let fields = Distances::without_deadline(&Instance::new(grid, tasks, moves)?, Heuristic::Auto, budget)?;
    Ok(stepped(fields))
}

fn stepped(fields: Distances) -> Executor {
    let mut executor = Executor::new(Arc::new(fields), PibtSettings { tiles_from: 0, ..PibtSettings::default() }, 1);
    (1..REGROUP_EVERY).for_each(|_| executor.step());
    executor
}

/// As with `--score-all --no-gate`.
pub(super) fn everyone(executor: &Executor) -> ScoringRequest {
    let instance = executor.instance();
    let policy = GuidanceSettings::default().policy(instance.agents(), instance.grid().size(), -1.0);
    ScoringRequest { policy, quota: Quota::EVERYONE, network: NetworkUse::Now, time_scale: None }
}

fn host_state() -> HostState {
    HostState::new(GuidanceSettings::default().fade_steps)
}

/// Returns the executor a step later. The back end has its itineraries, and is that one step behind.
fn prepare(backend: &mut dyn Backend, start: &Executor) -> Result<Executor> {
    let (mut executor, host_state) = (start.clone(), &mut host_state());
    backend.load(&executor, Some(&[]), host_state)?;
    backend.score(&executor, &ScoringRequest { network: NetworkUse::Skipped, ..everyone(start) }, host_state)?;
    backend.grant(&mut executor, host_state)?;
    executor.step();
    executor.clear_bonuses();
    executor.prepare_step();
    Ok(executor)
}

/// All that guidance does in a step.
fn guide(backend: &mut dyn Backend, executor: &mut Executor, request: &ScoringRequest) -> Result<()> {
    let host_state = &mut host_state();
    backend.apply_moves(executor, host_state)?;
    backend.score(executor, request, host_state)?;
    backend.grant(executor, host_state)?;
    backend.collect(host_state).map(drop)
}

fn clocked(work: impl FnOnce() -> Result<()>) -> Result<Vec<Duration>> {
    let start = Instant::now();
    work().map(|()| vec![start.elapsed()])
}

fn by_events(gpu: &mut CudaBackend, work: impl FnOnce(&mut CudaBackend) -> Result<()>) -> Result<Vec<Duration>> {
    gpu.cuda.engine.kernels.start_timing();
    let outcome = work(gpu);
    gpu.cuda.drain();
    outcome.and(gpu.cuda.engine.kernels.stop_timing())
}

/// Through the pinned buffers, until the bytes have arrived.
fn copy(cuda: &mut Cuda, bytes: usize, is_up: bool) -> Result<Vec<Duration>> {
    let (buffer, mut host, link) = (Buffer::new(&cuda.device, bytes)?, vec![1_u8; bytes], &mut cuda.engine.link);
    let up = clocked(|| link.upload(&buffer, &host).and_then(|()| link.stream.synchronize().during("copying")));
    let time = if is_up { up } else { up.and_then(|_| clocked(|| link.download(&buffer, &mut host))) };
    cuda.drain();
    time
}

/// Both back ends on one population.
pub struct Workload {
    start: Executor,
    /// For each scene's fields.
    budget: u64,
    cpu: CpuBackend,
    gpu: Option<CudaBackend>,
    /// The other scene that the GPU is loaded with, if any.
    other: Option<(Trial, Executor)>,
    /// What the network is given in a step, once it has been needed.
    snapshot: Option<Snapshot>,
    /// Each kernel, with the first trial that launches it.
    kernels: Vec<(Kernel, Trial)>,
}

impl Workload {
    /// With the GPU, if there is a real one that works.
    pub fn new(agents: usize) -> Result<Self> {
        let weights = Weights::embedded()?;
        let gpu = open_gpu(BackendChoice::Auto, &weights).and_then(Result::ok);
        Self::on(agents, &weights, gpu.filter(|gpu| !gpu.cuda.device.is_stand_in()))
    }

    pub(crate) fn on(agents: usize, weights: &Weights, gpu: Option<CudaBackend>) -> Result<Self> {
        let (whole, others) = (default_budget(), (agents as u64).saturating_mul(BYTES_PER_AGENT));
        let budget = whole
            .checked_sub(others)
            .ok_or_else(|| too_little("this benchmark", others, whole).with_hint("lower -N"))?;
        let start = under_way(Scene::Gates3d, Moves::Diagonal, agents, budget)?;
        let cpu = CpuBackend::new(weights);
        let mut workload = Self { start, budget, cpu, gpu, other: None, snapshot: None, kernels: Vec::new() };
        if workload.gpu.is_some() {
            workload.find_kernels()?;
        }
        Ok(workload)
    }

    /// Runs each trial of kernels once, which also warms the card up.
    fn find_kernels(&mut self) -> Result<()> {
        for trial in KERNEL_TRIALS {
            for (&kernel, time) in Kernel::ALL.iter().zip(self.run(trial)?) {
                if !time.is_zero() && self.kernels.iter().all(|&(found, _)| found != kernel) {
                    self.kernels.push((kernel, trial));
                }
            }
        }
        self.kernels.sort_by_key(|&(kernel, _)| kernel as usize);
        Ok(())
    }

    /// What the network is given in a step in which it scores everyone.
    pub(crate) fn snapshot(&mut self) -> Result<&Snapshot> {
        let snapshot = match self.snapshot.take() {
            Some(snapshot) => snapshot,
            None => {
                let (executor, request) = (prepare(&mut self.cpu, &self.start)?, everyone(&self.start));
                self.cpu.snapshot_of(&executor, &request, &mut host_state())?.1.clone()
            }
        };
        Ok(self.snapshot.insert(snapshot))
    }

    /// What is timed.
    pub fn describe(&self) -> String {
        match (&self.gpu, self.cpu.identity().1) {
            (Some(gpu), cpu) => format!("Timing {} and the CPU ({cpu}).", gpu.identity().1),
            (None, cpu) => format!("No GPU is timed, only the CPU ({cpu})."),
        }
    }

    /// What this machine can time.
    pub fn cases(&self) -> Vec<KernelCase> {
        let agents = self.start.instance().agents();
        let case = |name, backend, trial| KernelCase { name, backend, agents, trial, index: 0, bytes: None };
        let of_kernel = |&(kernel, trial): &(Kernel, Trial)| {
            let is_elsewhere = matches!(trial, Trial::OtherScene(..) | Trial::Comparison | Trial::NewGoals);
            let agents = if is_elsewhere { agents.min(MOST_ON_OTHER_SCENES) } else { agents };
            KernelCase { agents, index: kernel as usize, ..case(kernel.name(), "cuda", trial) }
        };
        let on_gpu = self.kernels.iter().map(of_kernel).chain([
            KernelCase { bytes: Some(UPLOADED_BYTES), ..case("upload", "cuda", Trial::Upload) },
            KernelCase { bytes: Some(DOWNLOADED_BYTES), ..case("download", "cuda", Trial::Download) },
            case("network", "cuda", Trial::Network),
            case("guidance", "cuda", Trial::GpuStep),
        ]);
        let stages =
            (0..).zip(STAGES).map(|(index, (name, _))| KernelCase { index, ..case(name, "cpu", Trial::CpuStages) });
        let on_cpu = [case("pilot", "cpu", Trial::Pilot)].into_iter().chain(stages);
        let steps = [case("guidance", "cpu", Trial::CpuStep), case("pibt_step", "cpu", Trial::Pibt)];
        on_gpu.filter(|_| self.gpu.is_some()).chain(on_cpu).chain(steps).collect()
    }

    /// Runs one of [`Self::cases`] once. Kernels are timed within a whole step, so that each meets the caches as it
    /// would in use.
    pub fn time(&mut self, case: KernelCase) -> Result<Duration> {
        Ok(self.run(case.trial)?[case.index])
    }

    pub(crate) fn run(&mut self, trial: Trial) -> Result<Vec<Duration>> {
        let (request, Self { start, cpu, .. }) = (everyone(&self.start), &mut *self);
        match trial {
            Trial::Pilot | Trial::CpuStep => {
                let network = if trial == Trial::Pilot { NetworkUse::Skipped } else { NetworkUse::Now };
                let mut executor = prepare(cpu, start)?;
                clocked(|| guide(cpu, &mut executor, &ScoringRequest { network, ..request }))
            }
            Trial::CpuStages => {
                let executor = prepare(cpu, start)?;
                let (network, snapshot) = cpu.snapshot_of(&executor, &request, &mut host_state())?;
                let timed = |&(_, stage): &(_, NetworkStage)| {
                    let start = Instant::now();
                    network.run_stage(stage, snapshot, &request.policy);
                    start.elapsed()
                };
                Ok(STAGES.iter().map(timed).collect())
            }
            Trial::Pibt => {
                let (mut executor, start) = (start.clone(), Instant::now());
                (0..REGROUP_EVERY).for_each(|_| executor.step());
                Ok(vec![start.elapsed() / REGROUP_EVERY as u32])
            }
            _ => self.run_on_gpu(trial),
        }
    }

    fn run_on_gpu(&mut self, trial: Trial) -> Result<Vec<Duration>> {
        if trial == Trial::Network {
            self.snapshot()?;
        }
        let (gpu, agents) =
            (self.gpu.as_mut().ok_or_else(|| Error::failure("there is no GPU"))?, self.start.instance().agents());
        let wanted = matches!(trial, Trial::OtherScene(..) | Trial::NewGoals).then_some(trial);
        if wanted != self.other.as_ref().map(|other| other.0) {
            gpu.unload();
            self.other = None;
            if let Trial::OtherScene(scene, moves) = trial {
                self.other = Some((trial, under_way(scene, moves, agents.min(MOST_ON_OTHER_SCENES), self.budget)?));
            } else if trial == Trial::NewGoals {
                let (grid, tasks) = Scene::Warehouse2d.build(agents.min(MOST_ON_OTHER_SCENES), 1)?;
                let instance = Instance::new(grid, tasks, Moves::Straight)?;
                let fields = Distances::changing(
                    &instance.with_kind(crate::world::ProblemKind::Lifelong),
                    Heuristic::Auto,
                    None,
                    self.budget,
                    &Stop::default(),
                )?;
                self.other = Some((trial, stepped(fields.expect("nothing stops it"))));
            }
        }
        let mut executor = prepare(gpu, self.other.as_ref().map_or(&self.start, |other| &other.1))?;
        let request = everyone(&executor);
        match trial {
            Trial::Load => {
                gpu.unload();
                by_events(gpu, |gpu| gpu.load(&executor, Some(&[]), &mut host_state()))
            }
            Trial::NewGoals => {
                by_events(gpu, |gpu| gpu.apply_goals(&executor, &Vec::from_iter(executor.agents()), &mut host_state()))
            }
            Trial::OtherSettings => {
                let (quota, policy) =
                    (Quota { most: agents - 1, ..request.quota }, Policy { flow: false, ..request.policy });
                let request = ScoringRequest { quota, policy, network: NetworkUse::Later, ..request };
                by_events(gpu, |gpu| guide(gpu, &mut executor, &request))
            }
            Trial::Comparison => {
                let (size, candidates) = (executor.instance().grid().size(), MAX_CANDIDATES..MAX_CANDIDATES + 1);
                let snapshot = Snapshot::synthetic(size, agents.min(MOST_ON_OTHER_SCENES), 1, candidates, 1);
                by_events(gpu, |gpu| gpu.cuda.scores(&snapshot, &request.policy).map(drop))
            }
            Trial::Steering => {
                let head = SteeringHead::of(&Weights::embedded()?).expect("the embedded weights have one");
                let input = SteeringInput::synthetic(MACRO_CELLS, agents, 1);
                by_events(gpu, |gpu| gpu.cuda.steer(&head, &input).map(drop))
            }
            Trial::Network => {
                let snapshot = self.snapshot.as_ref().expect("it was made above");
                let times = by_events(gpu, |gpu| gpu.cuda.refresh(snapshot, &request.policy, &mut Verdict::default()))?;
                Ok(vec![times.iter().sum()])
            }
            Trial::Upload => copy(&mut gpu.cuda, agents * UPLOADED_BYTES, true),
            Trial::Download => copy(&mut gpu.cuda, agents * DOWNLOADED_BYTES, false),
            Trial::GpuStep => clocked(|| guide(gpu, &mut executor, &request)),
            _ => by_events(gpu, |gpu| guide(gpu, &mut executor, &request)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs the stand-in driver: run scripts/test-cuda"]
    fn the_stand_in_is_never_timed_though_every_case_runs_on_it() {
        assert!(Workload::new(8).unwrap().cases().iter().all(|case| case.backend == "cpu"));
        let weights = Weights::embedded().unwrap();
        let mut forced =
            Workload::on(8, &weights, open_gpu(BackendChoice::Cuda, &weights).and_then(Result::ok)).unwrap();
        assert_eq!(forced.cases().len(), Kernel::ALL.len() + 4 + 8);
        for case in forced.cases() {
            assert!(!forced.time(case).unwrap().is_zero(), "{case:?}");
        }
    }
}
