//! End-to-end tests of the commands, in one binary so that it is linked once.

#[path = "../common/mod.rs"]
mod common;

mod batch;
mod checkpoints;
mod completion;
mod day;
mod foreign;
mod hints;
mod inputs;
mod lifelong;
mod limits;
mod moves;
mod orders;
mod outputs;
mod plans;
mod planviz;
mod solve;
mod steering;
mod structured;
mod traffic;
mod train;
mod units;
mod unknown;
mod views;
mod zones;
