//! Workloads of `benches/kernels.rs`, and what each kernel must move and compute for them.

use std::fmt::Write;
use std::time::{Duration, Instant};

use crate::network::backend::{Backend, Policy, Verdict};
use crate::network::cpu::{Cpu, NetworkStage};
use crate::network::cuda::{Cuda, Device, Kernel};
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::shape::{
    AGENT_FEATURES, DELAY_FEATURES, FEED_FORWARD, HIDDEN, INTENTION_FEATURES, MACRO_GRID, NEIGHBOURS, TOKEN_FEATURES,
    TOKEN_INTENTIONS,
};
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::world::{Bonus, Move};
use crate::{Error, Result};

const POLICY: Policy = Policy { chunk: 65_536, ..super::network::POLICY };

/// The parts of a refresh that both back ends have, by name, with the CPU's stages for each.
const PARTS: [(&str, &[NetworkStage]); 3] = [
    ("graph_and_sums", &[NetworkStage::Population, NetworkStage::Graph]),
    ("tokens", &[NetworkStage::Tokens]),
    ("agents", &[NetworkStage::Local, NetworkStage::Targets]),
];

/// Which of [`PARTS`] a kernel belongs to, if a refresh of every agent with the transport branch runs it.
fn part_of(kernel: Kernel) -> Option<usize> {
    use Kernel::*;
    match kernel {
        GraphBin | GraphScan | GraphFill | GraphNearest | TokenSum => Some(0),
        TokenSelect | TokenEmbed | TokenAttend => Some(1),
        LocalEmbed | LocalAttend | LocalProject | FlowFuse | ScorePropose | GateJudge | GateAdmit => Some(2),
        ReachMark | ReachList | FlowSkip | GateEvery => None,
    }
}

/// The least work of a kernel's launches in one refresh, per agent.
#[derive(Clone, Copy, Default)]
struct KernelWork {
    /// Each array in device memory once, as if caches served every second look. Weights are left out.
    bytes: f64,
    /// Two for each multiply-add in matrix products and attention sums.
    flops: f64,
}

/// For a population on a quarter of the cells, with 16 neighbours and 27 candidates each and every macro cell a token.
fn work_of(kernel: Kernel, agents: usize) -> KernelWork {
    let tokens = MACRO_GRID.iter().product::<u32>() as usize;
    let (state, square, edges, bonus) = (4 * HIDDEN, HIDDEN * HIDDEN, 4 * NEIGHBOURS, size_of::<Bonus>());
    let (project, update) = (2 * square, square + 2 * HIDDEN * FEED_FORWARD);
    let candidate = HIDDEN * CANDIDATE_FEATURES;
    let each = |count: usize, per: usize, bytes: usize, multiply_adds: usize| KernelWork {
        bytes: (count * bytes) as f64 / per as f64,
        flops: (2 * count * multiply_adds) as f64 / per as f64,
    };
    let agent = |bytes, multiply_adds| each(1, 1, bytes, multiply_adds);
    let token = |bytes, multiply_adds| each(tokens, agents, bytes, multiply_adds);
    // In bytes: 4 is an index, 6 a point, 12 a position with its goal, 13 those and the last move, 17 those and the
    // delay and waits, 88 a token's sums and 64 its features.
    // A bin is 12 bytes for 16 agents, which the other graph kernels round up to one each.
    match kernel {
        Kernel::GraphBin => agent(6 + 1, 0),
        Kernel::GraphScan => each(1, 16, 12, 0),
        Kernel::GraphFill => agent(6 + 1 + 4, 0),
        Kernel::GraphNearest => agent(6 + 1 + 4 + edges + 1, 0),
        // Half the agents are targets here, and then all are in the first ring.
        Kernel::ReachMark => each(3, 2, 4 + 1 + edges + 1, 0),
        Kernel::ReachList => each(2, 1, 1 + 4, 0),
        Kernel::LocalEmbed => agent(
            4 + 17 + INTENTION_FEATURES + 1 + 3 * state,
            HIDDEN * (AGENT_FEATURES + DELAY_FEATURES + INTENTION_FEATURES) + project,
        ),
        Kernel::LocalAttend => each(2, 1, 4 + 1 + edges + 4 * state, update + 2 * HIDDEN * NEIGHBOURS),
        Kernel::LocalProject => agent(4 + 3 * state, project),
        Kernel::TokenSum => agent(13 + TOKEN_INTENTIONS, 0),
        Kernel::TokenSelect => token(88 + 64, 0),
        Kernel::TokenEmbed => token(64 + 3 * state, HIDDEN * TOKEN_FEATURES + project),
        Kernel::TokenAttend => token(5 * state + 16, update + 2 * HIDDEN * tokens + project),
        Kernel::FlowFuse => agent(4 + 12 + 2 * state + 16, 3 * square + 2 * HIDDEN * tokens),
        Kernel::FlowSkip => agent(4 + 2 * state + 16, 0),
        Kernel::ScorePropose => agent(
            8 + state + 16 + Move::COUNT * (CANDIDATE_FEATURES + 1) + bonus + 1,
            square + Move::COUNT * (candidate + 3 * HIDDEN + CANDIDATE_FEATURES),
        ),
        Kernel::GateJudge => agent(8 + state + 1 + CANDIDATE_FEATURES + 6, square + candidate + 2 * HIDDEN),
        Kernel::GateEvery => {
            agent(8 + state + Move::COUNT * (CANDIDATE_FEATURES + 4), square + Move::COUNT * (candidate + HIDDEN))
        }
        Kernel::GateAdmit => agent(4 + 6 + bonus, 0),
    }
}

fn total_work(agents: usize, counted: impl Fn(usize) -> bool) -> KernelWork {
    let kernels = Kernel::ALL.iter().filter(|&&kernel| part_of(kernel).is_some_and(&counted));
    (kernels.map(|&kernel| work_of(kernel, agents))).fold(KernelWork::default(), |sum, work| KernelWork {
        bytes: sum.bytes + work.bytes,
        flops: sum.flops + work.flops,
    })
}

/// The table of docs/cuda.md: each kernel's work for a million agents, and the least time that a card of 1,555 GB/s
/// and 19.5 TFLOP/s could take for it.
pub fn roofline() -> String {
    const AGENTS: usize = 1_000_000;
    const BYTES_A_SECOND: f64 = 1555e9;
    const FLOPS_A_SECOND: f64 = 19.5e12;
    // In milliseconds.
    let bound = |work: KernelWork| (work.bytes / BYTES_A_SECOND).max(work.flops / FLOPS_A_SECOND) * AGENTS as f64 * 1e3;
    let mut table =
        "| kernel | bytes per agent | FLOPs per agent | bound by | bound, ms |\n|---|--:|--:|---|--:|\n".to_owned();
    let mut total = 0.0;
    for &kernel in Kernel::ALL {
        let (work, name) = (work_of(kernel, AGENTS), kernel.name());
        let limit = if bound(KernelWork { bytes: 0.0, ..work }) < bound(work) { "memory" } else { "arithmetic" };
        let (mark, counted) = if part_of(kernel).is_some() { ("", bound(work)) } else { (" †", 0.0) };
        let _ = writeln!(
            table,
            "| `{name}`{mark} | {:.1} | {:.0} | {limit} | {:.3} |",
            work.bytes,
            work.flops,
            bound(work)
        );
        total += counted;
    }
    let KernelWork { bytes, flops } = total_work(AGENTS, |_| true);
    table + &format!("| a refresh | {bytes:.1} | {flops:.0} | | {total:.3} |\n")
}

/// One thing to time.
#[derive(Clone, Copy)]
pub struct KernelCase(Subject);

#[derive(Clone, Copy)]
enum Subject {
    Kernel(Kernel),
    CudaPart(usize),
    CpuPart(usize),
    /// By the host's clock, so with the copies.
    CudaRefresh,
    CpuRefresh,
}

impl KernelCase {
    /// The kernel or part, and the back end.
    pub fn names(self) -> (&'static str, &'static str) {
        match self.0 {
            Subject::Kernel(kernel) => (kernel.name(), "cuda"),
            Subject::CudaPart(part) => (PARTS[part].0, "cuda"),
            Subject::CpuPart(part) => (PARTS[part].0, "cpu"),
            Subject::CudaRefresh => ("refresh", "cuda"),
            Subject::CpuRefresh => ("refresh", "cpu"),
        }
    }

    /// A line of the summary. Both back ends are credited with the same work.
    pub fn rates(self, agents: usize, time: Duration) -> String {
        let work = match self.0 {
            Subject::Kernel(kernel) => work_of(kernel, agents),
            Subject::CudaPart(part) | Subject::CpuPart(part) => total_work(agents, |other| other == part),
            Subject::CudaRefresh | Subject::CpuRefresh => total_work(agents, |_| true),
        };
        let ((name, backend), rate) = (self.names(), agents as f64 / time.as_secs_f64());
        let [bytes, flops] = [work.bytes, work.flops].map(|each| each * rate / 1e9);
        format!("{name:<14} {backend:<4} {rate:>12.0} agents/s {bytes:>8.2} GB/s {flops:>9.1} GFLOP/s")
    }
}

/// Both back ends on one random population.
pub struct Workload {
    everyone: Snapshot,
    /// Every other agent is a target, with one candidate: for the kernels of target-only mode.
    half: Snapshot,
    cpu: Cpu,
    cuda: Result<Cuda>,
    verdict: Verdict,
}

impl Workload {
    /// `agents` on a quarter of a map's cells. Only a real GPU is taken.
    pub fn new(agents: usize) -> Self {
        Self::on(
            agents,
            Device::open().map_err(Error::from).and_then(|device| match device.is_stand_in() {
                true => Err(Error::failure(format!("the device is {}", device.describe()))),
                false => Ok(device),
            }),
        )
    }

    fn on(agents: usize, device: Result<Device>) -> Self {
        // A quarter of 32 layers is 8 agents to a column.
        let side = (agents as f64 / 8.0).sqrt().ceil() as u32;
        let (size, weights) = ([side, side, 32], Weights::random(1));
        let mut workload = Self {
            everyone: Snapshot::synthetic(size, agents, 1, Move::COUNT..Move::COUNT + 1, 1),
            half: Snapshot::synthetic(size, agents, 2, 1..2, 1),
            cpu: Cpu::new(&weights),
            cuda: device.and_then(|device| Cuda::new(device, &weights)),
            verdict: Verdict::default(),
        };
        // The CPU's stages need those before them to have run.
        workload.time_cpu(|cpu, snapshot| {
            PARTS.iter().flat_map(|part| part.1).for_each(|&stage| cpu.run_stage(stage, snapshot, &POLICY))
        });
        workload
    }

    /// What is timed, and if no GPU is, why not.
    pub fn describe(&self) -> String {
        match &self.cuda {
            Ok(cuda) => format!("Timing {} and the CPU ({}).", cuda.device(), self.cpu.device()),
            Err(reason) => format!("No real GPU, so only the CPU ({}) is timed: {reason}.", self.cpu.device()),
        }
    }

    /// What this machine can time.
    pub fn cases(&self) -> Vec<KernelCase> {
        let parts = (0..PARTS.len()).flat_map(|part| [Subject::CudaPart(part), Subject::CpuPart(part)]);
        let kernels = Kernel::ALL.iter().map(|&kernel| Subject::Kernel(kernel));
        let all = kernels.chain(parts).chain([Subject::CudaRefresh, Subject::CpuRefresh]).map(KernelCase);
        all.filter(|case| self.cuda.is_ok() || case.names().1 == "cpu").collect()
    }

    /// Runs one of [`Self::cases`] once. Kernels are timed by CUDA events within a whole pass, so that each meets the
    /// caches as it would in use.
    pub fn time(&mut self, KernelCase(subject): KernelCase) -> Result<Duration> {
        match subject {
            Subject::Kernel(kernel) => Ok(self.time_kernels(Some(kernel))?[kernel as usize]),
            Subject::CudaPart(part) => {
                let times = Kernel::ALL.iter().zip(self.time_kernels(None)?);
                Ok(times.filter(|&(&kernel, _)| part_of(kernel) == Some(part)).map(|(_, time)| time).sum())
            }
            Subject::CpuPart(part) => Ok(self.time_cpu(|cpu, snapshot| {
                PARTS[part].1.iter().for_each(|&stage| cpu.run_stage(stage, snapshot, &POLICY));
            })),
            Subject::CudaRefresh | Subject::CpuRefresh => {
                let backend: &mut dyn Backend = match subject {
                    Subject::CudaRefresh => self.cuda.as_mut().map_err(|reason| reason.clone())?,
                    _ => &mut self.cpu,
                };
                let start = Instant::now();
                backend.refresh(&self.everyone, &POLICY, &mut self.verdict).map(|()| start.elapsed())
            }
        }
    }

    fn time_cpu(&mut self, work: impl FnOnce(&mut Cpu, &Snapshot)) -> Duration {
        let start = Instant::now();
        work(&mut self.cpu, &self.everyone);
        start.elapsed()
    }

    /// Every kernel's time in a pass that runs `wanted`.
    fn time_kernels(&mut self, wanted: Option<Kernel>) -> Result<Vec<Duration>> {
        self.cuda.as_mut().map_err(|reason| reason.clone())?.time(|cuda| match wanted {
            Some(Kernel::ReachMark | Kernel::ReachList) => cuda.refresh(&self.half, &POLICY, &mut self.verdict),
            Some(Kernel::FlowSkip) => {
                cuda.refresh(&self.everyone, &Policy { flow: false, ..POLICY }, &mut self.verdict)
            }
            Some(Kernel::GateEvery) => cuda.scores(&self.everyone, &POLICY).map(drop),
            _ => cuda.refresh(&self.everyone, &POLICY, &mut self.verdict),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_the_current_roofline() {
        assert!(
            std::fs::read_to_string("docs/cuda.md").unwrap().contains(&roofline()),
            "docs/cuda.md should have:\n{}",
            roofline()
        );
    }

    #[test]
    fn rates_follow_from_the_work() {
        let line = KernelCase(Subject::Kernel(Kernel::LocalProject)).rates(1_000_000, Duration::from_millis(1));
        assert_eq!(
            line.split_whitespace().collect::<Vec<_>>().join(" "),
            "local_project cuda 1000000000 agents/s 772.00 GB/s 16384.0 GFLOP/s"
        );
    }

    #[test]
    #[ignore = "needs the stand-in driver: run scripts/test-cuda"]
    fn the_stand_in_is_never_timed_though_every_case_runs_on_it() {
        let refused = Workload::new(8);
        assert!(refused.describe().starts_with("No real GPU") && refused.describe().contains("stand-in"));
        assert!(refused.cases().iter().all(|case| case.names().1 == "cpu"));
        let mut forced = Workload::on(8, Device::open().map_err(Error::from));
        assert_eq!(forced.cases().len(), Kernel::ALL.len() + 8);
        for case in forced.cases() {
            assert!(!forced.time(case).unwrap().is_zero(), "{:?}", case.names());
        }
    }
}
