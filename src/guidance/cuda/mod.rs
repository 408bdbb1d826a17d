//! The network on CUDA kernels.

use super::backend::Backend;
use super::weights::Weights;
use crate::{Error, Result};

/// The first visible GPU with the weights on it, or in one line why there is none.
pub(crate) fn open(_weights: &Weights) -> Result<Box<dyn Backend>> {
    // SAFETY: loading NVIDIA's driver runs only its own initialisers.
    match unsafe { libloading::Library::new("libcuda.so.1") } {
        Ok(_) => Err(Error::failure("this build has no CUDA kernels")),
        Err(_) => Err(Error::failure("no NVIDIA driver (libcuda.so.1) was found")),
    }
}
