//! The `macromod` command.

fn main() -> std::process::ExitCode {
    macromod::run_command_line()
}
