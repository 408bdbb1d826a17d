//! The network on the CUDA kernels of kernels/. It has never run on a GPU, only on the stand-in of tests/cuda-sim.

mod device;
mod images;
mod kernels;
mod layout;
mod link;
mod memory;
mod nvrtc;
mod pass;
mod probe;
#[cfg(test)]
mod tests;
mod workspace;

use std::time::Duration;

use cudarc::driver::CudaEvent;
use half::f16;

use self::device::During;
pub(crate) use self::device::{Device, NoDevice, driver_version};
pub(crate) use self::images::{EMBEDDED, Resources, resources};
pub(crate) use self::kernels::Kernel;
use self::kernels::Kernels;
use self::link::HostLink;
use self::memory::Buffer;
pub(crate) use self::nvrtc::Image;
use self::pass::Pass;
pub(crate) use self::probe::probe;
use self::workspace::{Needs, Workspace};
use super::backend::{Backend, Policy, Scores, Verdict};
use super::cpu::Cpu;
use super::reference;
use super::snapshot::Snapshot;
use super::weights::Weights;
use crate::network::shape::EDGE_FEATURES;
use crate::{Error, Result};

/// Long enough that a copy's fixed cost is small, short enough that the first starts soon.
const STAGING_BYTES: usize = 4 << 20;
const MOST_AGENTS: usize = 1 << (32 - layout::OFFSET_BITS);

/// The first visible GPU with the weights on it, checked against the CPU; or in one line why there is none.
pub(crate) fn open(weights: &Weights) -> Result<Box<dyn Backend>> {
    let mut cuda = Cuda::new(Device::open()?, weights)?;
    probe(&mut cuda, &mut Cpu::new(&probe::rounded(weights)))?;
    Ok(Box::new(cuda))
}

/// What lasts as long as the back end, whatever it is asked to score.
struct GpuContext {
    kernels: Kernels,
    link: HostLink,
    weights: Buffer<f16>,
    /// The offsets within the radius, in the order of the tie rule, and the features of each.
    offsets: Buffer<[i32; 4]>,
    edge_features: Buffer<[f32; EDGE_FEATURES]>,
    offset_count: u32,
    handed_over: CudaEvent,
    /// For each of the two candidate buffers: the kernels have finished with it.
    scored: [CudaEvent; 2],
}

/// The CUDA back end.
pub(crate) struct Cuda {
    engine: GpuContext,
    workspace: Option<Workspace>,
    device: Device,
}

impl Cuda {
    /// Loads the kernels and uploads the weights, with no check against the CPU.
    pub(crate) fn new(device: Device, weights: &Weights) -> Result<Self> {
        Self::with_staging(device, weights, STAGING_BYTES)
    }

    fn with_staging(device: Device, weights: &Weights, staging_bytes: usize) -> Result<Self> {
        let packed = layout::pack(weights);
        let (offsets, features): (Vec<_>, Vec<_>) = (reference::neighbourhood().into_iter())
            .map(|offset @ [x, y, z]| ([x, y, z, 0], reference::edge_features(offset)))
            .unzip();
        let engine = GpuContext {
            kernels: Kernels::load(&device)?,
            link: HostLink::new(&device, staging_bytes)?,
            weights: Buffer::new(&device, packed.len())?,
            offsets: Buffer::new(&device, offsets.len())?,
            edge_features: Buffer::new(&device, features.len())?,
            offset_count: offsets.len() as u32,
            handed_over: device.stream_event()?,
            scored: [device.stream_event()?, device.stream_event()?],
        };
        let mut cuda = Self { engine, workspace: None, device };
        let engine = &mut cuda.engine;
        engine.link.upload(&engine.weights, &packed)?;
        engine.link.upload(&engine.offsets, &offsets)?;
        engine.link.upload(&engine.edge_features, &features)?;
        engine.link.stream.synchronize().during("uploading the weights")?;
        Ok(cuda)
    }

    /// The kernels in use, and whether they came with the binary.
    pub(crate) fn image(&self) -> (&'static Image, bool) {
        (self.engine.kernels.image, self.engine.kernels.embedded)
    }

    /// The device's own time in each of [`Kernel::ALL`] during `work`.
    pub(crate) fn time<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<Vec<Duration>> {
        self.engine.kernels.start_timing();
        work(self).and(self.engine.kernels.stop_timing())
    }

    /// Makes the device this thread's, with room for `needs`.
    fn prepare(&mut self, needs: Needs) -> Result<(&mut GpuContext, &Workspace)> {
        if needs.agents > MOST_AGENTS {
            return Err(Error::failure(format!("the CUDA kernels take at most {MOST_AGENTS} agents")));
        }
        self.device.context.bind_to_thread().during("selecting the GPU")?;
        // One that is too small is freed before the next is made.
        let workspace = match self.workspace.take().filter(|workspace| needs.within(workspace.room)) {
            Some(workspace) => workspace,
            None => Workspace::new(&self.device, needs)?,
        };
        Ok((&mut self.engine, self.workspace.insert(workspace)))
    }

    fn run<T>(&mut self, snapshot: &Snapshot, policy: &Policy, work: impl FnOnce(Pass) -> Result<T>) -> Result<T> {
        let (engine, workspace) = self.prepare(Needs::of(snapshot.agents(), snapshot.size, policy))?;
        work(Pass::new(engine, workspace, snapshot, policy)).inspect_err(|_| self.drain())
    }

    /// Waits for whatever a failed pass left queued, so that its buffers can be used again or freed.
    fn drain(&self) {
        for stream in [&self.engine.kernels.stream, &self.engine.link.stream] {
            // An error here means that the device has stopped, which serves as well.
            let _ = stream.synchronize();
        }
    }
}

impl Drop for Cuda {
    fn drop(&mut self) {
        self.drain();
    }
}

impl Backend for Cuda {
    fn name(&self) -> &'static str {
        "cuda"
    }

    fn device(&self) -> String {
        self.device.describe()
    }

    fn refresh(&mut self, snapshot: &Snapshot, policy: &Policy, verdict: &mut Verdict) -> Result<()> {
        verdict.bonuses.clear();
        (verdict.proposals, verdict.accepted) = (0, 0);
        if snapshot.targets.is_empty() { Ok(()) } else { self.run(snapshot, policy, |pass| pass.refresh(verdict)) }
    }

    fn scores(&mut self, snapshot: &Snapshot, policy: &Policy) -> Result<Scores> {
        if snapshot.targets.is_empty() {
            Ok(Scores::default())
        } else {
            self.run(snapshot, policy, |pass| pass.scores())
        }
    }
}
