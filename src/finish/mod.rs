//! Completing a stalled run, and making a complete plan cheaper.
