//! The network on CUDA kernels.
