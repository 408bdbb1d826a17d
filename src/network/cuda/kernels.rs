//! The loaded kernels, and how each is launched.

use std::ffi::{CString, c_void};
use std::ptr;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::Pod;
use cudarc::driver::sys::{self, CUevent_flags};
use cudarc::driver::{CudaEvent, CudaStream, result};

use super::device::{Device, During};
use super::images::load_best;
use super::nvrtc::Image;
use crate::Result;
use crate::network::shape::MACRO_CELLS;

/// The threads of a block, and the items that it takes.
type Shape = (u32, usize);

const THREAD_PER_ITEM: Shape = (256, 256);
const TILE: Shape = (128, 64);
/// A thread for each cell of a patch.
const FLAT_PATCH: Shape = (256, 1);
const SOLID_PATCH: Shape = (128, 1);

/// Queues a kernel on a `GpuContext`, for so many items and with these parameters.
macro_rules! launch {
    ($engine:expr, $kernel:ident, $($rest:tt)*) => {
        $crate::network::cuda::kernels::launch!($engine, ($crate::network::cuda::Kernel::$kernel), $($rest)*)
    };
    ($engine:expr, ($kernel:expr), $items:expr; $($parameter:expr),*) => {{
        let parameters = $crate::network::cuda::kernels::Parameters::new()$(.and($parameter))*;
        $engine.kernels.launch($kernel, $items as usize, parameters)
    }};
}
pub(crate) use launch;

macro_rules! kernels {
    ($($kernel:ident $name:literal $shape:expr,)*) => {
        /// An entry point of kernels/.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Kernel { $($kernel),* }

        impl Kernel {
            /// In the order in which they run.
            pub(crate) const ALL: &[Self] = &[$(Self::$kernel),*];

            pub(crate) fn name(self) -> &'static str {
                match self { $(Self::$kernel => $name),* }
            }

            fn shape(self) -> Shape {
                match self { $(Self::$kernel => $shape),* }
            }
        }
    };
}

kernels! {
    MapClear "map_clear" THREAD_PER_ITEM,
    AgentsReorder "agents_reorder" THREAD_PER_ITEM,
    AgentsMove "agents_move" THREAD_PER_ITEM,
    AgentsPlace "agents_place" THREAD_PER_ITEM,
    AgentsDivert "agents_divert" THREAD_PER_ITEM,
    ItinerariesClaim "itineraries_claim" THREAD_PER_ITEM,
    ItinerariesAdvance "itineraries_advance" THREAD_PER_ITEM,
    AgentsShow "agents_show" THREAD_PER_ITEM,
    ItinerariesExtend "itineraries_extend" THREAD_PER_ITEM,
    Describe4 "describe_4" FLAT_PATCH,
    Describe6 "describe_6" SOLID_PATCH,
    Describe8 "describe_8" FLAT_PATCH,
    Describe26 "describe_26" SOLID_PATCH,
    ItinerariesReplace "itineraries_replace" THREAD_PER_ITEM,
    PushedList "pushed_list" THREAD_PER_ITEM,
    TargetsCount "targets_count" THREAD_PER_ITEM,
    TargetsNarrow "targets_narrow" (32, 1),
    TargetsList "targets_list" THREAD_PER_ITEM,
    AgentsPresent "agents_present" THREAD_PER_ITEM,
    GraphBin "graph_bin" THREAD_PER_ITEM,
    GraphScan "graph_scan" THREAD_PER_ITEM,
    GraphFill "graph_fill" THREAD_PER_ITEM,
    GraphNearest "graph_nearest" THREAD_PER_ITEM,
    ReachMark "reach_mark" THREAD_PER_ITEM,
    ReachList "reach_list" THREAD_PER_ITEM,
    LocalEmbed "local_embed" TILE,
    LocalAttend "local_attend" TILE,
    LocalProject "local_project" TILE,
    TokenSum "token_sum" (256, 2048),
    TokenSelect "token_select" (MACRO_CELLS as u32, MACRO_CELLS),
    TokenEmbed "token_embed" TILE,
    TokenAttend "token_attend" TILE,
    FlowFuse "flow_fuse" TILE,
    FlowSkip "flow_skip" TILE,
    ScorePropose "score_propose" TILE,
    GateJudge "gate_judge" TILE,
    GateEvery "gate_every" TILE,
    GateAdmit "gate_admit" THREAD_PER_ITEM,
    RestForecast "rest_forecast" THREAD_PER_ITEM,
    BonusesGrant "bonuses_grant" THREAD_PER_ITEM,
    BonusesKeep "bonuses_keep" THREAD_PER_ITEM,
}

/// A kernel's parameters, laid out as a C compiler would.
#[repr(C, align(8))]
pub(crate) struct Parameters {
    bytes: [u8; 512],
    length: usize,
}

impl Parameters {
    pub(crate) fn new() -> Self {
        Self { bytes: [0; 512], length: 0 }
    }

    pub(crate) fn and<T: Pod>(mut self, value: T) -> Self {
        let start = self.length.next_multiple_of(align_of::<T>());
        self.length = start + size_of::<T>();
        self.bytes[start..self.length].copy_from_slice(bytemuck::bytes_of(&value));
        self
    }
}

/// The module on the device, and the stream that its kernels run on.
pub(crate) struct Kernels {
    pub(crate) stream: Arc<CudaStream>,
    pub(crate) image: &'static Image,
    pub(crate) embedded: bool,
    module: sys::CUmodule,
    functions: Vec<sys::CUfunction>,
    /// While some, each launch is put between two events.
    timed: Option<Vec<(Kernel, [CudaEvent; 2])>>,
}

// SAFETY: modules and functions belong to the context and not to a thread.
unsafe impl Send for Kernels {}

fn load_module(image: &Image) -> Result<sys::CUmodule> {
    // An ELF file's headers must be aligned, which embedded bytes are not.
    let mut aligned = vec![0_u64; image.code.len().div_ceil(8)];
    bytemuck::cast_slice_mut(&mut aligned)[..image.code.len()].copy_from_slice(&image.code);
    let [major, minor] = image.compiler;
    // SAFETY: the image is a whole cubin, or PTX that ends in a zero byte. The driver copies it.
    unsafe { result::module::load_data(aligned.as_ptr().cast()) }
        .during(&format!("loading the kernels for {} from NVRTC {major}.{minor}", image.target))
}

impl Kernels {
    pub(crate) fn load(device: &Device) -> Result<Self> {
        let stream = device.context.new_stream().during("creating a stream")?;
        let (module, image, embedded) = load_best(device.capability, device.driver, load_module)?;
        let mut kernels = Self { stream, image, embedded, module, functions: Vec::new(), timed: None };
        for kernel in Kernel::ALL {
            let name = CString::new(kernel.name()).expect("no zero byte");
            // SAFETY: the module is loaded.
            kernels.functions.push(unsafe { result::module::get_function(module, name) }.during("finding a kernel")?);
        }
        Ok(kernels)
    }

    /// Queues `kernel` with enough blocks for `items`, at least one.
    ///
    /// Wrong parameters can corrupt or stop the device but not the host: no kernel is given a host address.
    pub(crate) fn launch(&mut self, kernel: Kernel, items: usize, mut parameters: Parameters) -> Result<()> {
        let (threads, per_block) = kernel.shape();
        let blocks = items.div_ceil(per_block) as u32;
        // One block of bytes and not an array of pointers, so that the driver can check its size.
        let mut extra: [*mut c_void; 5] = [
            ptr::without_provenance_mut(sys::CU_LAUNCH_PARAM_BUFFER_POINTER_AS_INT as usize),
            parameters.bytes.as_mut_ptr().cast(),
            ptr::without_provenance_mut(sys::CU_LAUNCH_PARAM_BUFFER_SIZE_AS_INT as usize),
            (&raw mut parameters.length).cast(),
            ptr::without_provenance_mut(sys::CU_LAUNCH_PARAM_END_AS_INT as usize),
        ];
        let (function, stream) = (self.functions[kernel as usize], self.stream.cu_stream());
        let start = self.mark()?;
        // SAFETY: `extra` has the form that cuda.h describes, and the driver copies the parameters before it returns.
        unsafe {
            sys::cuLaunchKernel(function, blocks, 1, 1, threads, 1, 1, 0, stream, ptr::null_mut(), extra.as_mut_ptr())
        }
        .result()
        .during("launching a kernel")
        .map_err(|error| error.at(kernel.name()))?;
        if let (Some(start), Some(end), Some(timed)) = (start, self.mark()?, &mut self.timed) {
            timed.push((kernel, [start, end]));
        }
        Ok(())
    }

    fn mark(&self) -> Result<Option<CudaEvent>> {
        let record = |_| self.stream.record_event(Some(CUevent_flags::CU_EVENT_DEFAULT)).during("timing a kernel");
        self.timed.as_ref().map(record).transpose()
    }

    pub(crate) fn start_timing(&mut self) {
        self.timed = Some(Vec::new());
    }

    /// The device's time in each of [`Kernel::ALL`] since `start_timing`.
    pub(crate) fn stop_timing(&mut self) -> Result<Vec<Duration>> {
        let mut totals = vec![Duration::ZERO; Kernel::ALL.len()];
        for (kernel, [start, end]) in self.timed.take().unwrap_or_default() {
            totals[kernel as usize] += Duration::from_secs_f32(start.elapsed_ms(&end).during("timing a kernel")? / 1e3);
        }
        Ok(totals)
    }
}

impl Drop for Kernels {
    fn drop(&mut self) {
        let _ = self.stream.context().bind_to_thread();
        // SAFETY: the module is ours, and the owner has drained the stream.
        let _ = unsafe { result::module::unload(self.module) };
    }
}
