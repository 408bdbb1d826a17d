//! `guardpibt train`.

use super::Exit;
use crate::{Error, Result};

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_: Args) -> Result<Exit> {
    Err(Error::failure("`train` is not built yet"))
}
