//! The network on the CUDA kernels of kernels/. It has never run on a GPU, only on the stand-in of tests/cuda-sim.

pub(crate) mod kernels;
pub(crate) mod layout;
mod packing;
pub(crate) mod pass;
mod probe;
mod snapshots;
mod steering;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod workspace;

use cudarc::driver::{CudaEvent, CudaStream};

pub(crate) use self::kernels::Kernel;
pub(crate) use self::probe::probe;
use self::workspace::{Needs, Workspace};
use super::cpu::Cpu;
use super::reference;
use super::steering::SteeringHead;
use super::weights::Weights;
use crate::gpu::{Buffer, Device, During, HostLink, Launcher};
use crate::network::shape::EDGE_FEATURES;
use crate::{Error, Result};

/// Long enough that a copy's fixed cost is small, short enough that the first starts soon.
const STAGING_BYTES: usize = 4 << 20;
const MOST_AGENTS: usize = 1 << (32 - layout::OFFSET_BITS);

/// A card with the weights on it, if it agrees with the CPU, and the largest difference between the two.
pub(crate) fn checked(device: Device, weights: &Weights) -> Result<(Cuda, f32)> {
    let mut cuda = Cuda::new(device, weights)?;
    let difference = probe(&mut cuda, &mut Cpu::new(weights))?;
    SteeringHead::of(weights).map_or(Ok(()), |head| cuda.check_steering(&head))?;
    Ok((cuda, difference))
}

/// What lasts as long as the back end, whatever it is asked to score.
pub(crate) struct GpuContext {
    pub(crate) kernels: Launcher,
    pub(crate) link: HostLink,
    weights: Buffer<u8>,
    /// The offsets within the radius, in the order of the tie rule, and the features of each.
    offsets: Buffer<[i32; 4]>,
    edge_features: Buffer<[f32; EDGE_FEATURES]>,
    offset_count: u32,
    handed_over: CudaEvent,
}

impl GpuContext {
    /// Makes the kernels that are queued from now on wait for the copies so far.
    pub(crate) fn kernels_follow_copies(&self) -> Result<()> {
        self.hand_over(&self.link.stream, &self.kernels.stream)
    }

    /// The same the other way round.
    pub(crate) fn copies_follow_kernels(&self) -> Result<()> {
        self.hand_over(&self.kernels.stream, &self.link.stream)
    }

    fn hand_over(&self, first: &CudaStream, second: &CudaStream) -> Result<()> {
        self.handed_over.record(first).and_then(|()| second.wait(&self.handed_over)).during("ordering the streams")
    }
}

/// A card with the kernels and the weights on it.
pub(crate) struct Cuda {
    pub(crate) engine: GpuContext,
    workspace: Option<Workspace>,
    pub(crate) device: Device,
}

impl Cuda {
    /// Loads the kernels and uploads the weights, with no check against the CPU.
    pub(crate) fn new(device: Device, weights: &Weights) -> Result<Self> {
        Self::with_staging(device, weights, STAGING_BYTES)
    }

    pub(crate) fn with_staging(device: Device, weights: &Weights, staging_bytes: usize) -> Result<Self> {
        let packed = packing::pack(weights);
        let (offsets, features): (Vec<_>, Vec<_>) = (reference::neighbourhood().into_iter())
            .map(|offset @ [x, y, z]| ([x, y, z, 0], reference::edge_features(offset)))
            .unzip();
        let engine = GpuContext {
            kernels: Launcher::new(&device, Kernel::ALL.iter().map(|kernel| kernel.name()))?,
            link: HostLink::new(&device, staging_bytes)?,
            weights: Buffer::new(&device, packed.len())?,
            offsets: Buffer::new(&device, offsets.len())?,
            edge_features: Buffer::new(&device, features.len())?,
            offset_count: offsets.len() as u32,
            handed_over: device.stream_event()?,
        };
        let mut cuda = Self { engine, workspace: None, device };
        let engine = &mut cuda.engine;
        engine.link.upload(&engine.weights, &packed)?;
        engine.link.upload(&engine.offsets, &offsets)?;
        engine.link.upload(&engine.edge_features, &features)?;
        engine.link.stream.synchronize().during("uploading the weights")?;
        Ok(cuda)
    }

    /// Makes the device this thread's, with room for `needs`.
    pub(crate) fn prepare(&mut self, needs: Needs) -> Result<(&mut GpuContext, &Workspace)> {
        if needs.agents > MOST_AGENTS {
            return Err(Error::failure(format!("the CUDA kernels take at most {MOST_AGENTS} agents")));
        }
        self.device.bind()?;
        // One that is too small is freed before the next is made.
        let workspace = match self.workspace.take().filter(|workspace| needs.within(workspace.room)) {
            Some(workspace) => workspace,
            None => Workspace::new(&self.device, needs)?,
        };
        Ok((&mut self.engine, self.workspace.insert(workspace)))
    }

    /// Waits for whatever a failed pass left queued, so that its buffers can be used again or freed.
    pub(crate) fn drain(&self) {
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
