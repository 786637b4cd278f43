//! The `calsm` command.

fn main() -> std::process::ExitCode {
    calsm::cli::main(std::env::args_os()).into()
}
