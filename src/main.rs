//! The `guardpibt` command.

fn main() -> std::process::ExitCode {
    guardpibt::run_command_line()
}
