//! Which compiled kernels a card gets, and what the compiler says that they use.

use std::sync::OnceLock;

use super::nvrtc::{self, ARCHITECTURES, CompileTarget, Image, Nvrtc};
use crate::{Error, Result};

/// What `build.rs` compiled: nothing, if it found no NVRTC.
pub(crate) static EMBEDDED: &[Image] = include!(concat!(env!("OUT_DIR"), "/images.rs"));

/// What a card can run, best first. A cubin also runs on later cards of its own major version.
pub(super) fn targets_for(capability: u32) -> Vec<CompileTarget> {
    let runs = |&architecture: &u32| architecture / 10 == capability / 10 && architecture <= capability;
    ARCHITECTURES.into_iter().rfind(runs).map(CompileTarget::Cubin).into_iter().chain([CompileTarget::Ptx]).collect()
}

/// Compiles the kernels in this process, once: every card that it opens is the same one.
pub(super) fn compile_now(target: CompileTarget) -> Result<&'static Image> {
    static COMPILED: OnceLock<Result<Image, String>> = OnceLock::new();
    let compile = || {
        let nvrtc = Nvrtc::find()?.ok_or("no NVRTC was found to compile the kernels")?;
        nvrtc.compile(nvrtc::MODULE, target)
    };
    COMPILED.get_or_init(compile).as_ref().map_err(|cause| {
        Error::failure(cause.lines().next().unwrap_or_default()).with_hint(format_args!(
            "`pip install nvidia-cuda-nvrtc-cu12`, or set {} to the folder of libnvrtc.so.12",
            nvrtc::VARIABLE
        ))
    })
}

/// What one kernel takes of a multiprocessor.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Resources {
    pub(crate) kernel: String,
    /// For each thread.
    pub(crate) registers: u32,
    /// For each block.
    pub(crate) shared_bytes: u32,
    /// Stores and loads together.
    pub(crate) spill_bytes: u32,
    /// Arrays that did not fit registers, and spills.
    pub(crate) stack_bytes: u32,
}

/// Each kernel's resources in the assembler's log, by name. PTX has not been assembled, so it gives none.
pub(crate) fn resources(image: &Image) -> Vec<Resources> {
    let parse = |section: &str| {
        let before = |label: &str| section.split_once(label)?.0.split_whitespace().next_back()?.parse::<u32>().ok();
        Some(Resources {
            kernel: section.split_once('\'')?.0.to_owned(),
            registers: before("registers")?,
            shared_bytes: before("bytes smem").unwrap_or(0),
            spill_bytes: before("bytes spill stores")? + before("bytes spill loads")?,
            stack_bytes: before("bytes stack frame")?,
        })
    };
    let mut all: Vec<Resources> = image.log.split("Compiling entry function '").skip(1).filter_map(parse).collect();
    all.sort_by(|a, b| a.kernel.cmp(&b.kernel));
    all
}
