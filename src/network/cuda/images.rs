//! Which compiled kernels a card gets, and what the compiler says that they use.

use std::sync::OnceLock;

use super::nvrtc::{self, CompileTarget, Image, Nvrtc};
use crate::{Error, Result};

/// What `build.rs` compiled: nothing, if it found no NVRTC.
pub(crate) static EMBEDDED: &[Image] = include!(concat!(env!("OUT_DIR"), "/images.rs"));

/// What a card can run, best first. A cubin also runs on later cards of its own major version.
pub(super) fn targets_for(capability: u32, architectures: impl IntoIterator<Item = u32>) -> Vec<CompileTarget> {
    let runs = |&architecture: &u32| architecture / 10 == capability / 10 && architecture <= capability;
    architectures
        .into_iter()
        .filter(runs)
        .max()
        .map(CompileTarget::Cubin)
        .into_iter()
        .chain([CompileTarget::Ptx])
        .collect()
}

/// A driver takes cubins from any compiler of its own major version or an earlier one, but PTX only from one that is no
/// newer than itself.
fn suits_driver(target: CompileTarget, compiler: [i32; 2], driver: [i32; 2]) -> bool {
    if target == CompileTarget::Ptx { compiler <= driver } else { compiler[0] <= driver[0] }
}

/// Compiles the kernels with the first NVRTC whose output the driver will take.
pub(super) fn compile_for(capability: u32, driver: [i32; 2]) -> Result<Image, String> {
    let mut refusal = None;
    for nvrtc in Nvrtc::find_all()? {
        let (compiler @ [major, minor], target) = (nvrtc.version, targets_for(capability, nvrtc.architectures()?)[0]);
        if suits_driver(target, compiler, driver) {
            return nvrtc.compile(nvrtc::MODULE, target);
        }
        refusal.get_or_insert(format!(
            "NVRTC {major}.{minor} is too new for a driver for CUDA {}.{}",
            driver[0], driver[1]
        ));
    }
    Err(refusal.unwrap_or_else(|| "no NVRTC was found to compile the kernels".into()))
}

/// Loads the best embedded image that the driver takes; failing that, one compiled now. The flag tells which.
pub(super) fn load_best<T>(
    capability: u32,
    driver: [i32; 2],
    load: impl Fn(&Image) -> Result<T>,
) -> Result<(T, &'static Image, bool)> {
    let (mut refusal, architectures) = (None, EMBEDDED.iter().filter_map(|image| image.target.architecture()));
    for target in targets_for(capability, architectures) {
        match EMBEDDED.iter().find(|image| image.target == target).map(|image| (load(image), image)) {
            Some((Ok(module), image)) => return Ok((module, image, true)),
            Some((Err(error), _)) => refusal = refusal.or(Some(error.to_string())),
            None => {}
        }
    }
    // Once for the process: every card that it opens is the same one.
    static COMPILED: OnceLock<Result<Image, String>> = OnceLock::new();
    let image = COMPILED.get_or_init(|| compile_for(capability, driver)).as_ref().map_err(|cause| {
        // The driver's own version is the newest whose every output it takes.
        let ([major, minor], variable) = (driver, nvrtc::VARIABLE);
        let package = if major == 12 { "nvidia-cuda-nvrtc-cu12" } else { "nvidia-cuda-nvrtc" };
        let hint = format!("`pip install '{package}=={major}.{minor}.*'`, or set {variable} to the folder of libnvrtc");
        let error = Error::failure(cause.lines().next().unwrap_or_default()).with_hint(hint);
        error.at(refusal.as_deref().unwrap_or("this build embeds no kernels"))
    })?;
    Ok((load(image)?, image, false))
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
