//! The network on vector instructions and all cores.
