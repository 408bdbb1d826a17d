//! `guardpibt view`.

use super::Exit;
use crate::{Error, Result};

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_: Args) -> Result<Exit> {
    Err(Error::failure("`view` is not built yet"))
}
