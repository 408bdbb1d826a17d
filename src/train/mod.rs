//! Training the network.
